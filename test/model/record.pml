/*
 * The two registers, their elections, and leases by majority.
 *
 * Whatever was once stored may reach any sentinel at any later time, or never.
 * An election is an object of its own, which any sentinel may open and which
 * may stall at any step. That covers loss, delay and the crash of a candidate.
 *
 * There is no clock. If two nodes hold a lease at some moment, all the grants
 * behind them were made within one lease length before it. So a run has two
 * parts: before that window, grants do not matter and every wait may be over;
 * within it, no grant runs out and no wait that starts there ends.
 */

#include "majority.pml"

#ifndef SENTINELS
#define SENTINELS 3
#endif
#ifndef FIRST
#define FIRST 7 /* the first voters */
#endif
#ifndef RIVALS
#define RIVALS 1 /* candidates for each epoch and each ballot */
#endif
#ifdef NEXT
#define MAY_PROPOSE(set) (set == NEXT || set == OR) /* instead of every set */
#else
#define MAY_PROPOSE(set) true
#endif
#ifndef OR
#define OR NEXT
#endif
#define NODES 2
#define SLOTS 3 /* the most elections of each kind */
#define NUMBER(k) ((k) / RIVALS + 1) /* the epoch or ballot of election k */

/* A voters register is one number, in the order of (ballot, settled). */
#define JOINT(b) (2 * (b))
#define SETTLED(b) (2 * (b) + 1)
#define IS_JOINT(r) ((r) % 2 == 0)
#define PREVIOUS(r) (IS_JOINT(r) -> previous[(r) / 2] : 0)
#define COUNTS(s, r) ((ids[(r) / 2] | PREVIOUS(r)) & BIT(s))
#if defined(NO_OLD_MAJORITY)
#define DECIDES(some, r) MAJORITY(some, ids[(r) / 2])
#elif defined(NO_NEW_MAJORITY)
#define DECIDES(some, r) MAJORITY(some, (IS_JOINT(r) -> previous[(r) / 2] : ids[(r) / 2]))
#else
#define DECIDES(some, r) (MAJORITY(some, ids[(r) / 2]) && (!IS_JOINT(r) || MAJORITY(some, previous[(r) / 2])))
#endif

/* Each sentinel. A config is known by its epoch. */
byte config[SENTINELS], voters[SENTINELS] = SETTLED(0);
byte votedEpoch[SENTINELS], votedBallot[SENTINELS];
byte granting; /* those that know of a grant of theirs within the window */
#define me _pid
#define OPEN_VOTE (votedEpoch[me] > config[me])

/* What has been stored, and the other register that travels with it. */
byte primary[SLOTS + 1], votersWithConfig[SLOTS + 1];
byte ids[SLOTS + 1] = FIRST, previous[SLOTS + 1], configWithVoters[2 * SLOTS + 2];
byte storedConfigs, storedVoters;

mtype = { idle, voting, won, fenced, done };
typedef Election { mtype phase = idle; byte baseConfig, baseVoters, support; bool mustWait }
Election failover[SLOTS], change[SLOTS];

/* Each node. */
typedef Node { byte epoch; bool isFenced, leased; byte grant[SENTINELS] }
Node node[NODES];
bool window;

/* For the assertions. A change is known by the ballot that first proposed it. */
byte ledEpochs, changeOf[SLOTS + 1], parentOf[SLOTS + 1], settledAfter[SLOTS + 1];

hidden byte i, newest, holders;

/* A clause is true unless a variant removes it. */
#ifdef NO_SAME_CONFIG
#define SAME_CONFIG(e) true
#else
#define SAME_CONFIG(e) (e.baseConfig == config[me])
#endif
#ifdef NO_SAME_VOTERS_IN_FAILOVER
#define MAY_SUPPORT_FAILOVER(e) (SAME_CONFIG(e) && COUNTS(me, e.baseVoters))
#else
#define MAY_SUPPORT_FAILOVER(e) (SAME_CONFIG(e) && e.baseVoters == voters[me])
#endif
#ifdef NO_SAME_VOTERS_IN_CHANGE
#define MAY_SUPPORT_CHANGE(e) true
#else
#define MAY_SUPPORT_CHANGE(e) (e.baseVoters == voters[me])
#endif
#ifdef NO_BALLOT_CHECK
#define NO_LATER_BALLOT(b) true
#else
#define NO_LATER_BALLOT(b) (votedBallot[me] <= (b))
#endif
#ifdef NO_OPEN_VOTE_CHECK
#define MAY_REPORT true
#else
#define MAY_REPORT (!OPEN_VOTE)
#endif
#ifdef NO_SHARED_CONFIG
#define SHARES_CONFIG(e) true
#else
#define SHARES_CONFIG(e) (e.support == 0 || e.baseConfig == config[me])
#endif
#ifdef NO_SILENCE_AFTER_VOTE
#define MAY_GRANT true
#else
#define MAY_GRANT (!OPEN_VOTE)
#endif
#ifdef NO_GRANT_EPOCH
#define ACCEPTS(n) !n.isFenced
#else
#define ACCEPTS(n) (!n.isFenced && n.epoch == config[me])
#endif
#ifdef NO_WAIT
#define WAITED(e) true
#else
#define WAITED(e) (!e.mustWait)
#endif
#ifdef NO_SHORTCUT
#define MAY_SKIP_WAIT(e, n) false
#else
#define MAY_SKIP_WAIT(e, n) (e.phase == fenced || n == primary[e.baseConfig])
#endif

inline adopt(c, r) {
#ifndef NO_ASSUMED_GRANT
	granting = granting | (window && r > voters[me] -> BIT(me) : 0);
#endif
	config[me] = MAX(config[me], c);
	voters[me] = MAX(voters[me], r)
}

inline hearConfig(c) {
	d_step {
		storedConfigs & BIT(c) && c > config[me] ->
#ifdef NO_VOTERS_WITH_CONFIG
		adopt(c, 0)
#else
		adopt(c, votersWithConfig[c])
#endif
	}
}

inline hearVoters(r) {
	d_step {
		storedVoters & BIT(r) && r > voters[me] ->
#ifdef NO_CONFIG_WITH_VOTERS
		adopt(0, r)
#else
		adopt(configWithVoters[r], r)
#endif
	}
}

/* The first vote is the candidate's own. */
inline addVote(e) {
	if
	:: e.phase == idle -> e.phase = voting; e.baseConfig = config[me]; e.baseVoters = voters[me]
	:: else
	fi;
	e.support = e.support | BIT(me)
}

inline finish(e) {
	e.phase = done; e.baseConfig = 0; e.baseVoters = 0; e.support = 0; e.mustWait = false
}

inline reset(it, number, fencedNow) {
	it.epoch = number; it.isFenced = fencedNow; it.leased = false;
	for (i : 0 .. SENTINELS - 1) { it.grant[i] = 0 }
}

inline voteInFailover(k) {
	d_step {
		NUMBER(k) <= EPOCHS && NUMBER(k) > MAX(votedEpoch[me], config[me]) && COUNTS(me, voters[me]) &&
		(failover[k].phase == idle || failover[k].phase == voting && MAY_SUPPORT_FAILOVER(failover[k])) ->
		votedEpoch[me] = NUMBER(k);
		addVote(failover[k]);
		failover[k].mustWait = failover[k].mustWait || granting & BIT(me);
		if
		:: DECIDES(failover[k].support, failover[k].baseVoters) ->
			assert(!(ledEpochs & BIT(NUMBER(k))));
			ledEpochs = ledEpochs | BIT(NUMBER(k));
			failover[k].phase = won; failover[k].support = 0
		:: else
		fi
	}
}

#define OLD_PRIMARY(k) node[primary[failover[k].baseConfig]]
inline fence(k) {
	d_step {
		failover[k].phase == won && failover[k].mustWait && OLD_PRIMARY(k).epoch <= NUMBER(k) ->
		reset(OLD_PRIMARY(k), NUMBER(k), true);
		failover[k].phase = fenced
	}
}

inline promote(k, n) {
	d_step {
		(failover[k].phase == won || failover[k].phase == fenced) && (LEASES || n == 0) &&
		(WAITED(failover[k]) || MAY_SKIP_WAIT(failover[k], n)) && node[n].epoch <= NUMBER(k) ->
		reset(node[n], LEASES * NUMBER(k), false);
		primary[NUMBER(k)] = n;
		votersWithConfig[NUMBER(k)] = failover[k].baseVoters;
		storedConfigs = storedConfigs | BIT(NUMBER(k));
		finish(failover[k])
	}
}

inline voteInChange(k) {
	d_step {
		NUMBER(k) <= BALLOTS && NUMBER(k) > MAX(votedBallot[me], voters[me] / 2) && COUNTS(me, voters[me]) &&
		(change[k].phase == idle || change[k].phase == voting && MAY_SUPPORT_CHANGE(change[k]) &&
			!DECIDES(change[k].support, change[k].baseVoters)) ->
		votedBallot[me] = NUMBER(k);
		addVote(change[k])
	}
}

#ifdef NO_REPEATED_JOINT
#define REPEATS(k) false
#else
#define REPEATS(k) IS_JOINT(change[k].baseVoters)
#endif
#define BASE(k) (change[k].baseVoters / 2)
#define ELECTED(k) (change[k].phase == voting && DECIDES(change[k].support, change[k].baseVoters))

inline storeJoint(k) {
	assert(!(storedVoters & BIT(JOINT(NUMBER(k)))));
	storedVoters = storedVoters | BIT(JOINT(NUMBER(k)));
	configWithVoters[JOINT(NUMBER(k))] = change[k].baseConfig;
	finish(change[k]);
	change[k].phase = won
}

inline propose(k, set) {
	d_step {
		ELECTED(k) && !REPEATS(k) && set < BIT(SENTINELS) && MAY_PROPOSE(set) && set != ids[BASE(k)] ->
		ids[NUMBER(k)] = set; previous[NUMBER(k)] = ids[BASE(k)];
		changeOf[NUMBER(k)] = NUMBER(k); parentOf[NUMBER(k)] = changeOf[BASE(k)];
		storeJoint(k)
	}
}

inline repeatJoint(k) {
	d_step {
		ELECTED(k) && REPEATS(k) ->
		ids[NUMBER(k)] = ids[BASE(k)]; previous[NUMBER(k)] = previous[BASE(k)];
		changeOf[NUMBER(k)] = changeOf[BASE(k)]; parentOf[NUMBER(k)] = parentOf[BASE(k)];
		storeJoint(k)
	}
}

/* Reports come one by one, and each may be out of date when the last arrives. */
inline report(k) {
	d_step {
		change[k].phase == won && voters[me] == JOINT(NUMBER(k)) && COUNTS(me, voters[me]) &&
		NO_LATER_BALLOT(NUMBER(k)) && MAY_REPORT && SHARES_CONFIG(change[k]) ->
		change[k].support = change[k].support | BIT(me);
		change[k].baseConfig = MAX(change[k].baseConfig, config[me]);
		if
		:: DECIDES(change[k].support, voters[me]) ->
			/* Settled sets form one chain: only one change ever follows another. */
			i = parentOf[NUMBER(k)];
			assert(settledAfter[i] == 0 || settledAfter[i] == changeOf[NUMBER(k)]);
			settledAfter[i] = changeOf[NUMBER(k)];
			storedVoters = storedVoters | BIT(SETTLED(NUMBER(k)));
			configWithVoters[SETTLED(NUMBER(k))] = change[k].baseConfig;
			finish(change[k])
		:: else
		fi
	}
}

/* A grant that is lost or late gives no lease that a prompt one would not. */
#define GRANTEE node[primary[config[me]]]
inline giveGrant() {
	d_step {
		window && MAY_GRANT && ACCEPTS(GRANTEE) && !GRANTEE.leased ->
		granting = granting | BIT(me);
		GRANTEE.grant[me] = voters[me];
		newest = 0; holders = 0;
		for (i : 0 .. SENTINELS - 1) {
			newest = MAX(newest, GRANTEE.grant[i]);
			holders = holders | (GRANTEE.grant[i] -> BIT(i) : 0)
		}
		if
		:: DECIDES(holders, newest) -> reset(GRANTEE, GRANTEE.epoch, false); GRANTEE.leased = true
		:: else
		fi;
		assert(!(node[0].leased && node[1].leased))
	}
}

#define EACH(step) :: step(0) :: step(1) :: step(2)

active [SENTINELS] proctype sentinel() {
end:	do
	EACH(voteInFailover)
	EACH(voteInChange)
	EACH(report)
	:: hearConfig(1) :: hearConfig(2) :: hearConfig(3)
	:: hearVoters(2) :: hearVoters(3) :: hearVoters(4) :: hearVoters(5) :: hearVoters(6) :: hearVoters(7)
	:: giveGrant()
	/* A restart loses nothing, and a stranger is one of the sentinels outside the set, unless: */
#ifdef NO_GRANT_AFTER_RESTART
	:: granting = granting & ~BIT(me)
#endif
#ifdef NO_NEW_IDENTITY
	:: d_step { config[me] = 0; voters[me] = SETTLED(0); votedEpoch[me] = 0; votedBallot[me] = 0 }
#endif
	od
}

#define LEAD(k) :: fence(k) :: promote(k, 0) :: promote(k, 1) :: repeatJoint(k) \
	:: propose(k, 1) :: propose(k, 2) :: propose(k, 3) :: propose(k, 4) :: propose(k, 5) \
	:: propose(k, 6) :: propose(k, 7) :: propose(k, 8) :: propose(k, 12) :: propose(k, 14) :: propose(k, 15)

active proctype leaders() {
end:	do
	LEAD(0)
	LEAD(1)
	LEAD(2)
	:: d_step { LEASES && !window -> window = true }
	od
}

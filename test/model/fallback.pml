/*
 * The fallback on replicas' promises, through one failover and one change of
 * voters from FIRST to NEXT.
 *
 * The leader cannot reach the primary, and fences one replica. Only that
 * replica is modelled. The others do their worst: they are always required and
 * always promise. Each grant may name the replica or not, so it is forgotten
 * and found again at will. Grants run out in any order.
 */

#include "majority.pml"

#define SENTINELS 3
#ifndef FIRST
#define FIRST 7
#endif
#ifndef NEXT
#define NEXT FIRST
#endif
#ifndef SLOW
#define SLOW 7 /* the sentinels whose messages may be delayed, and not only lost */
#endif

#define OLD 1
#define JOINT 2
#define SETTLED 3
#define DECIDES(some, r) ((r == SETTLED || MAJORITY(some, FIRST)) && (r == OLD || MAJORITY(some, NEXT)))

/* What a set of replicas says of this one. */
mtype = { omits, names };
#define UNSET 0

typedef Grant { mtype replica; byte under }

/* Each sentinel, and its messages on the way. */
#define me _pid
byte voters[SENTINELS] = OLD;
mtype bound[SENTINELS];
bool latestNames[SENTINELS], voted[SENTINELS];
Grant delayed[SENTINELS];
bool delayedIsLatest[SENTINELS];
bool replyOnTheWay[SENTINELS]; /* it says that the replica is required */

/* The primary. */
Grant held[SENTINELS];
mtype required;
byte requiredUnder; /* the register of the last majority */
bool holdsPromise;

/* The replica. */
bool promiseRuns, isFenced;

/* The change of voters, and the failover. */
byte stored = OLD + (NEXT != FIRST), reports, electedUnder, support;
mtype commonBound;
bool promoted;

#define IS_VOTER (((voters[me] == SETTLED -> 0 : FIRST) | (voters[me] == OLD -> 0 : NEXT)) & BIT(me))
#define MAY_ACT (IS_VOTER && !voted[me])
#define ELECTED (support && DECIDES(support, electedUnder))

hidden byte i, newest, holders, named;

#ifdef NO_LIVE_FALLBACK
bool extended;
#define WRITES (extended || required == omits || required == names && holdsPromise)
#elif defined(NO_BOUND)
/* Instead, any replica that has promised may lead, and one that was heard is required for good. */
bool everPromised, everHeard;
#define WRITES (required != UNSET && (holdsPromise || required == omits && !everHeard))
#else
#define WRITES (required == omits || required == names && holdsPromise)
#endif
#ifdef NO_REGISTER_FLOOR
#define FLOOR OLD
#else
#define FLOOR requiredUnder
#endif
#ifdef NO_PRIMARY_IN_SETTLING
#define PRIMARY_HAS_JOINT true
#else
#define PRIMARY_HAS_JOINT (requiredUnder == JOINT)
#endif
#ifdef NO_BOUND
#define MAY_RELY_ON_REPLICA everPromised
#else
#define MAY_RELY_ON_REPLICA (commonBound == names)
#endif
#ifdef NO_PROMISE_WAIT
#define PROMISE_IS_OVER true
#else
#define PROMISE_IS_OVER (!promiseRuns)
#endif

inline drop(g) { g.replica = UNSET; g.under = 0 }

inline recount() {
	newest = 0; holders = 0; named = omits;
	for (i : 0 .. SENTINELS - 1) {
		newest = MAX(newest, held[i].under);
		holders = holders | (held[i].under -> BIT(i) : 0);
#ifdef NO_UNION
		named = (held[i].under -> held[i].replica : named)
#else
		named = (held[i].replica == names -> names : named)
#endif
	}
	if
	:: holders && newest >= FLOOR && DECIDES(holders, newest) -> required = named; requiredUnder = newest
	:: else
	fi
}

inline issue(what) {
#ifdef NO_SHRINK
	bound[me] = (bound[me] == UNSET -> what : bound[me]);
#else
	bound[me] = (bound[me] == UNSET || what == omits -> what : bound[me]);
#endif
#ifdef NO_REPORT
	bound[me] = what;
#endif
#if !defined(NO_FRESH_REPLY) && !defined(NO_OWN_REPLY)
	replyOnTheWay[me] = false; /* it no longer answers the latest grant */
#endif
	latestNames[me] = (what == names);
	delayedIsLatest[me] = false
}

inline receive(isLatest) {
	recount();
	replyOnTheWay[me] = replyOnTheWay[me] || isLatest && required == names && held[me].replica == names && bound[me] == omits
}

inline dropDelayed() {
	drop(delayed[me]); delayedIsLatest[me] = false
}

inline grantPromptly(what) {
	d_step {
		MAY_ACT -> issue(what);
#ifndef NO_GRANT_ORDER
		dropDelayed(); /* the primary would refuse it now */
#endif
		held[me].replica = what; held[me].under = voters[me];
		receive(true)
	}
}

inline grantSlowly(what) {
	d_step {
		MAY_ACT && SLOW & BIT(me) -> issue(what);
		delayed[me].replica = what; delayed[me].under = voters[me]; delayedIsLatest[me] = true
	}
}

inline grantInVain(what) { d_step { MAY_ACT -> issue(what) } }

active [SENTINELS] proctype sentinel() {
end:	do
	:: grantPromptly(names) :: grantSlowly(names) :: grantInVain(names)
	:: grantPromptly(omits) :: grantSlowly(omits) :: grantInVain(omits)
	:: d_step {
		delayed[me].under ->
		held[me].replica = delayed[me].replica; held[me].under = delayed[me].under;
		receive(delayedIsLatest[me]); dropDelayed()
	}
	:: d_step { held[me].under -> drop(held[me]); recount() }
#ifdef NO_OWN_REPLY
	:: d_step { required == names -> replyOnTheWay[me] = true }
#endif
	:: d_step { replyOnTheWay[me] && latestNames[me] -> bound[me] = names; replyOnTheWay[me] = false }
#ifdef NO_STORED_BOUND
	:: bound[me] = UNSET
#endif
	:: d_step { !voted[me] && voters[me] < stored -> voters[me]++ }
	:: d_step { stored == JOINT && voters[me] == JOINT && !voted[me] -> reports = reports | BIT(me) }
	:: d_step {
		MAY_ACT && !ELECTED && (support == 0 || electedUnder == voters[me]) ->
		voted[me] = true; electedUnder = voters[me]; support = support | BIT(me);
		commonBound = (commonBound == omits || bound[me] == UNSET -> commonBound : bound[me]);
		bound[me] = UNSET; latestNames[me] = false; replyOnTheWay[me] = false; delayedIsLatest[me] = false; voters[me] = OLD
	}
	od
}

active proctype others() {
end:	do
	:: d_step { stored == JOINT && DECIDES(reports, JOINT) && PRIMARY_HAS_JOINT -> stored = SETTLED; reports = 0 }
#ifdef NO_BOUND
	:: d_step { !isFenced -> promiseRuns = true; everPromised = true; holdsPromise = true; everHeard = true }
#ifndef RELIABLE_PROMISES
	:: d_step { !isFenced -> promiseRuns = true; everPromised = true }
#endif
#else
	:: d_step { !isFenced -> promiseRuns = true; holdsPromise = true }
	:: d_step { !isFenced -> promiseRuns = true } /* the promise is lost */
#endif
	:: d_step { promiseRuns = false; holdsPromise = false }
	:: d_step { ELECTED -> isFenced = true }
#ifdef NO_STORED_FENCE
	:: isFenced = false
#endif
#ifdef NO_PROMISE_AFTER_RESTART
	:: promiseRuns = false
#endif
#ifdef NO_LIVE_FALLBACK
	:: d_step { required == omits -> extended = true }
#endif
	:: d_step { ELECTED && (commonBound == UNSET || MAY_RELY_ON_REPLICA && isFenced && PROMISE_IS_OVER) -> promoted = true }
	:: d_step { promoted -> assert(!WRITES) }
	od
}

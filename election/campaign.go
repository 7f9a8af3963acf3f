package election

import (
	"slices"
	"time"
)

const maxDoublings = 3

// Tick campaigns, counts votes and ends terms, as their times come.
func (e *Election) Tick(now time.Time, fleet Fleet, want Want) (out Ready) {
	if e.role == Candidate {
		e.countVotes(now, fleet, want, &out)
	}
	// One call reports one thing: the caller hears of a loss before a new campaign.
	if out.Lost {
		out.Wake = now
		return out
	}
	if e.role == None && e.turnHasCome(now, fleet, want, &out) {
		e.epoch++
		e.castVote(Vote{e.epoch, e.self})
		e.become(Candidate)
		e.since = now
		out.Voted, out.Changed, out.Campaigned = true, true, true
		e.countVotes(now, fleet, want, &out)
	}
	if e.role == Leader {
		out.Wake = e.termEnd(now, fleet)
		if !now.Before(out.Wake) {
			e.stepDown(&out)
			out.Wake = now.Add(fleet.Stagger)
		}
	}
	return out
}

func (e *Election) turnHasCome(now time.Time, fleet Fleet, want Want, out *Ready) bool {
	if want == Nothing {
		e.turnAt, e.losses = time.Time{}, 0
		return false
	}
	if e.yieldedToStock() && !fleet.voter(e.backoffFor).Reachable {
		e.backoffUntil, e.backoffFor = time.Time{}, ""
	}
	hold := e.followUntil
	// An operator's request overrides our own backoff, but not a Redis Sentinel's time to work.
	mustBackOff := want == InTurn || e.yieldedToStock()
	if mustBackOff && e.backoffUntil.After(hold) {
		hold = e.backoffUntil
	}
	if now.Before(hold) {
		e.turnAt, out.Wake = time.Time{}, hold
		return false
	}
	// A campaign that cannot win would only burn epochs and disk writes.
	if !fleet.CanElect(e.self) {
		e.turnAt = time.Time{}
		return false
	}
	if e.turnAt.IsZero() {
		e.turnAt = now.Add(e.delay(fleet, want))
	}
	out.Wake = e.turnAt
	return !now.Before(e.turnAt)
}

// yieldedToStock reports whether the backoff is for a Redis Sentinel that got our vote.
func (e *Election) yieldedToStock() bool { return e.backoffFor != "" }

// delay is the wait for our turn. The turns spread out after each loss, and
// get a jitter, in case the voters disagree on who is reachable.
func (e *Election) delay(fleet Fleet, want Want) time.Duration {
	if want == AtOnce && e.losses == 0 {
		return 0
	}
	rank, turn := fleet.rank(e.self), fleet.Stagger+fleet.Crowding
	if e.losses == 0 {
		return time.Duration(rank) * turn
	}
	// With slow disks, turns must be as far apart as a round really takes.
	slot := max(turn, fleet.Stagger<<min(e.losses, maxDoublings), min(e.lostAfter, basePatience))
	return time.Duration(rank)*slot + slot*time.Duration((hash(fleet.Salt, e.self)>>(e.epoch%56))%64)/128
}

func (e *Election) countVotes(now time.Time, fleet Fleet, want Want, out *Ready) {
	votedForUs := func(v Voter) bool { return e.peers[v.ID].Vote == e.vote }
	undecided := func(v Voter) bool { return e.peers[v.ID].Vote.Epoch < e.vote.Epoch && v.Reachable }
	out.Wake = e.since.Add((baseCampaign + 4*fleet.Stagger) << min(e.losses, maxDoublings))
	wanted := want != Nothing
	elected := fleet.Elects(e.self, votedForUs)
	cannotWin := !fleet.Elects(e.self, func(v Voter) bool { return votedForUs(v) || undecided(v) })
	timedOut := !now.Before(out.Wake)
	switch {
	case wanted && elected:
		e.become(Leader)
		e.since, e.losses = now, 0
		out.Won, out.Changed = true, true
	case !wanted || cannotWin || timedOut:
		e.stepDown(out)
		e.losses, e.lostAfter = e.losses+1, now.Sub(e.since)
	}
}

// termEnd is Patience after the last moment at which a majority stood behind
// this leader. Their support began later than that, so it outlasts the term.
func (e *Election) termEnd(now time.Time, fleet Fleet) time.Time {
	backedAt := func(v Voter) time.Time {
		peer := e.peers[v.ID]
		gaveUp := peer.Vote.For == v.ID && peer.Claim == None
		backsLaterEpoch := peer.Vote.Epoch > e.vote.Epoch && !gaveUp
		switch {
		case backsLaterEpoch:
			return time.Time{}
		case v.Stock && v.Reachable: // it echoes nothing, so its answering has to do
			return now
		}
		return peer.AsOf
	}
	moments := []time.Time{now}
	for _, v := range fleet.Voters {
		moments = append(moments, backedAt(v))
	}
	slices.SortFunc(moments, func(a, b time.Time) int { return b.Compare(a) })
	for _, at := range moments {
		if !at.IsZero() && fleet.Carries(e.self, func(v Voter) bool { return !backedAt(v).Before(at) }) {
			return at.Add(fleet.Patience())
		}
	}
	return now
}

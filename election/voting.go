package election

import (
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// Receive takes a message from another sentinel.
func (e *Election) Receive(now time.Time, fleet Fleet, m Message) (out Ready) {
	// Redis Sentinel can be asked to vote for its own id, as for any other.
	if (m.From == e.self && m.Claim != Candidate) || !e.Observe(m.Vote.Epoch) {
		return out
	}
	before, voter := e.vote, fleet.voter(m.From)
	known := voter.ID != ""
	stock := voter.Stock || !known // a stranger can only have asked as Redis Sentinel does
	if known {
		if last := e.peers[m.From]; m.AsOf.Before(last.AsOf) {
			m.AsOf = last.AsOf
		}
		e.peers[m.From] = received{m, now}
	}
	switch {
	case m.Claim == Leader && m.Vote.Epoch > e.decidedEpoch:
		e.follow(now, fleet, m, &out)
	case m.Claim == Candidate:
		e.handleVoteRequest(now, fleet, m, stock, &out)
	case m.From == e.following && !stock: // the one that we follow has given up
		e.followUntil = time.Time{}
		e.voteForWaitingCandidate(now, fleet, &out)
	}
	if e.vote != before {
		invariant.Check(e.vote.Epoch > before.Epoch, "a sentinel votes once in an epoch")
		invariant.Check(out.Voted, "the caller is told to store each vote")
	}
	return out
}

// follow stands behind a leader that is at work, even one of a lower epoch
// than our own campaign: finishing its failover beats starting another.
func (e *Election) follow(now time.Time, fleet Fleet, m Message, out *Ready) {
	// Of two leaders the later one holds: nodes that it has reached refuse the other.
	followed := e.peers[e.following]
	leadsLaterEpoch := e.role == Leader && e.vote.Epoch > m.Vote.Epoch
	followsLaterLeader := e.followsOther(now, m.From) && followed.Claim == Leader && followed.Vote.Epoch > m.Vote.Epoch
	if leadsLaterEpoch || followsLaterLeader {
		return
	}
	e.stepDown(out)
	e.following, e.followUntil = m.From, now.Add(fleet.Patience())
}

// handleVoteRequest grants the vote that m asks for, if it may.
func (e *Election) handleVoteRequest(now time.Time, fleet Fleet, m Message, stock bool, out *Ready) {
	asked := Vote{m.Vote.Epoch, m.From}
	if e.vote != asked {
		if !e.mayVote(now, asked) {
			return
		}
		e.stepDown(out)
		e.castVote(asked)
		out.Voted, out.Changed = true, true
		if stock {
			e.backoffUntil, e.backoffFor = now.Add(stockBackoff), m.From
		}
	} else if stock || e.followsOther(now, m.From) {
		return // Redis repeats its request even after it has lost
	}
	e.following, e.followUntil = m.From, now.Add(fleet.Patience())
}

// mayVote is the vote rule.
func (e *Election) mayVote(now time.Time, asked Vote) bool {
	alreadyVoted := asked.Epoch <= e.vote.Epoch       // a second vote could give an epoch two leaders
	alreadyDecided := asked.Epoch <= e.decidedEpoch   // the candidate would replace a primary that is history
	supportsAnother := e.followsOther(now, asked.For) // whose term counts on our support
	leading := e.role == Leader                       // finishing our failover beats starting another
	return !alreadyVoted && !alreadyDecided && !supportsAnother && !leading
}

// castVote is the only place where the vote changes. The caller of the package stores it.
func (e *Election) castVote(vote Vote) {
	invariant.Check(e.role == None, "a candidate or a leader steps down before it votes again")
	e.vote = vote
}

func (e *Election) followsOther(now time.Time, id string) bool {
	return now.Before(e.followUntil) && e.following != id
}

// voteForWaitingCandidate votes for the candidate that we refused while we followed another.
func (e *Election) voteForWaitingCandidate(now time.Time, fleet Fleet, out *Ready) {
	var best received
	for _, v := range fleet.Voters {
		peer := e.peers[v.ID]
		fresh := now.Sub(peer.at) < fleet.Patience()
		if peer.Claim == Candidate && !v.Stock && fresh && peer.Vote.Epoch > best.Vote.Epoch {
			best = peer
		}
	}
	if best.Claim == Candidate {
		e.handleVoteRequest(now, fleet, best.Message, false, out)
	}
}

package group

import (
	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// sendDownQuery polls a Redis Sentinel, which volunteers neither opinions nor votes.
func (g *Group) sendDownQuery(p *peer) {
	m := g.election.Message()
	needsReply := g.cause != notDown || m.Claim == election.Candidate
	if !p.reachable || !needsReply {
		return
	}
	if g.stateChanged || g.due(p.queriedAt.Add(g.settings.AskPeriod)) {
		query := wire.DownQuery{To: p.Addr, Peer: p.ID, Primary: g.announced(g.primary.Addr), Epoch: g.election.Epoch()}
		if m.Claim == election.Candidate {
			query.Epoch, query.Candidate = m.Vote.Epoch, g.self
		}
		p.queriedAt = g.now
		g.wakeAt(g.now.Add(g.settings.AskPeriod))
		g.out.DownQueries = append(g.out.DownQueries, query)
	}
}

func (g *Group) handleDownReply(in wire.DownReply) {
	p := g.peer(in.Query.Peer)
	if p == nil || g.find(in.Query.Primary) != g.primary {
		return
	}
	g.opinions.Record(g.now, p.ID, in.Down)
	if in.VoteFor != "" {
		p.state.VoteFor, p.state.VoteEpoch = in.VoteFor, in.VoteEpoch
		vote := election.Vote{Epoch: in.VoteEpoch, For: in.VoteFor}
		g.observeEpoch(vote.Epoch)
		g.applyElection(g.election.Receive(g.now, g.fleet, election.Message{From: p.ID, Vote: vote}))
	}
}

func (g *Group) handleDownQuery(in DownQueryReceived) {
	verdict := view.Verdict{Leader: "*"}
	if g.find(in.Primary) == g.primary {
		verdict.Down = g.saysDown()
		if wire.IsWord(in.Candidate) && !g.voters.Recorded() && g.observeEpoch(in.Epoch) {
			asked := election.Vote{Epoch: in.Epoch, For: in.Candidate}
			g.applyElection(g.election.Receive(g.now, g.fleet, election.Message{From: in.Candidate, Vote: asked, Claim: election.Candidate}))
			vote := g.election.Vote()
			verdict.Epoch = vote.Epoch
			if vote.For != "" {
				verdict.Leader = vote.For
			}
		}
	}
	g.out.Answers = append(g.out.Answers, Answer{Ticket: in.Ticket, Verdict: verdict})
}

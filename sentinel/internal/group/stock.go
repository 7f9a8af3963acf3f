package group

import (
	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

func (g *Group) handleHello(in wire.HelloReceived) {
	h := in.Hello
	if h.ID == g.self || h.Group != g.name {
		return
	}
	if g.peer(h.ID) == nil {
		via := g.node(in.Via)
		ownPrimary := via == g.primary && via.Report.Primary
		if via != nil && !g.trusted(via) || !ownPrimary && !g.recognises(wire.Config{ConfigEpoch: h.ConfigEpoch, Primary: h.Primary}) {
			return
		}
	}
	p := g.meet(h.ID, h.Addr)
	if p == nil || !g.observeEpoch(max(h.Epoch, h.ConfigEpoch)) {
		return
	}
	p.helloAt = g.now
	config := wire.Config{ConfigEpoch: h.ConfigEpoch, Primary: h.Primary}
	if p.link.Stock {
		p.note.Config, p.note.Claim, p.note.FailingOver, p.heardAt = config, election.None, false, g.now
	}
	g.consider(config, p)
}

// ask polls a Redis Sentinel, which volunteers neither opinions nor votes.
func (g *Group) ask(p *peer) {
	m := g.election.Message()
	if !p.reachable || g.cause == notDown && m.Claim != election.Candidate {
		return
	}
	if g.news || g.due(p.askedAt.Add(g.settings.AskPeriod)) {
		ask := wire.DownQuery{To: p.Addr, Peer: p.ID, Primary: g.announced(g.primary.Addr), Epoch: g.election.Epoch()}
		if m.Claim == election.Candidate {
			ask.Epoch, ask.Candidate = m.Vote.Epoch, g.self
		}
		p.askedAt = g.now
		g.wakeAt(g.now.Add(g.settings.AskPeriod))
		g.out.DownQueries = append(g.out.DownQueries, ask)
	}
}

func (g *Group) handleDownReply(in wire.DownReply) {
	p := g.peer(in.Query.Peer)
	if p == nil || g.find(in.Query.Primary) != g.primary {
		return
	}
	g.opinions.Record(g.now, p.ID, in.Down)
	if in.VoteFor != "" {
		p.note.VoteFor, p.note.VoteEpoch = in.VoteFor, in.VoteEpoch
		vote := election.Vote{Epoch: in.VoteEpoch, For: in.VoteFor}
		g.observeEpoch(vote.Epoch)
		g.elect(g.election.Receive(g.now, g.fleet, election.Message{From: p.ID, Vote: vote}))
	}
}

func (g *Group) handleDownQuery(in DownQueryReceived) {
	verdict := view.Verdict{Leader: "*"}
	if g.find(in.Primary) == g.primary {
		verdict.Down = g.saysDown()
		if wire.IsWord(in.Candidate) && g.observeEpoch(in.Epoch) {
			asked := election.Vote{Epoch: in.Epoch, For: in.Candidate}
			g.elect(g.election.Receive(g.now, g.fleet, election.Message{From: in.Candidate, Vote: asked, Claim: election.Candidate}))
			vote := g.election.Vote()
			if verdict.Epoch = vote.Epoch; vote.For != "" {
				verdict.Leader = vote.For
			}
		}
	}
	g.out.Answers = append(g.out.Answers, Answer{Ticket: in.Ticket, Verdict: verdict})
}

// Supervises reports whether addr is the primary, under any of its names.
func (g *Group) Supervises(addr string) bool { return g.find(addr) == g.primary }

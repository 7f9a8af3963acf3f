package group

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/view"
)

// HelloChannel is where sentinels find each other, on every node.
const HelloChannel = "__sentinel__:hello"

// Hello is Redis Sentinel's periodic announcement. Addr is the sender's; in a
// Ready it is empty, since it can differ from link to link.
type Hello struct {
	Addr, ID    string
	Epoch       uint64
	Group       string
	Primary     string
	ConfigEpoch uint64
}

func (h Hello) String() string {
	host, port := SplitAddr(h.Addr)
	primaryHost, primaryPort := SplitAddr(h.Primary)
	return fmt.Sprintf("%s,%d,%s,%d,%s,%s,%d,%d", host, port, h.ID, h.Epoch, h.Group, primaryHost, primaryPort, h.ConfigEpoch)
}

var errBadHello = errors.New("not a sentinel hello")

// ParseHello reads a message of the hello channel.
func ParseHello(payload string) (Hello, error) {
	f := strings.SplitN(payload, ",", 9)
	if len(f) != 8 {
		return Hello{}, errBadHello
	}
	port, err1 := strconv.Atoi(f[1])
	epoch, err2 := strconv.ParseUint(f[3], 10, 64)
	primaryPort, err3 := strconv.Atoi(f[6])
	configEpoch, err4 := strconv.ParseUint(f[7], 10, 64)
	h := Hello{JoinAddr(f[0], port), f[2], epoch, f[4], JoinAddr(f[5], primaryPort), configEpoch}
	if errors.Join(err1, err2, err3, err4) != nil || !ValidAddr(h.Addr) || !ValidAddr(h.Primary) || !isWord(h.ID) {
		return Hello{}, errBadHello
	}
	return h, nil
}

func (in Greeted) apply(g *Group) {
	h := in.Hello
	if h.ID == g.self || h.Group != g.name {
		return
	}
	if g.peer(h.ID) == nil {
		via := g.node(in.Via)
		ownPrimary := via == g.primary && via.Report.Primary
		if via != nil && !g.trusted(via) || !ownPrimary && !g.recognises(Config{ConfigEpoch: h.ConfigEpoch, Primary: h.Primary}) {
			return
		}
	}
	p := g.meet(h.ID, h.Addr)
	if p == nil || !g.observeEpoch(max(h.Epoch, h.ConfigEpoch)) {
		return
	}
	p.helloAt = g.now
	config := Config{ConfigEpoch: h.ConfigEpoch, Primary: h.Primary}
	if p.link.Stock {
		p.note.Config, p.note.Claim, p.note.Working, p.heardAt = config, election.None, false, g.now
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
		ask := Ask{To: p.Addr, Peer: p.ID, Primary: g.announced(g.primary.Addr), Epoch: g.election.Epoch()}
		if m.Claim == election.Candidate {
			ask.Epoch, ask.Candidate = m.Vote.Epoch, g.self
		}
		p.askedAt = g.now
		g.wakeAt(g.now.Add(g.settings.AskPeriod))
		g.out.Asks = append(g.out.Asks, ask)
	}
}

func (in Told) apply(g *Group) {
	p := g.peer(in.Ask.Peer)
	if p == nil || g.find(in.Ask.Primary) != g.primary {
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

func (in Asked) apply(g *Group) {
	verdict := view.Verdict{Leader: "*"}
	if g.find(in.Primary) == g.primary {
		verdict.Down = g.saysDown()
		if isWord(in.Candidate) && g.observeEpoch(in.Epoch) {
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

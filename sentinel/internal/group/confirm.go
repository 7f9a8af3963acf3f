package group

import (
	"time"

	"github.com/picket-ha/picket/election"
)

const (
	// pollWindow is how long replies to a poll are awaited, before the round trips.
	pollWindow = 250 * time.Millisecond
	// stockConfirmation is how old a Redis Sentinel's hello may be and still confirm.
	stockConfirmation = 5 * time.Second
)

// majorityConfirms reports whether a majority, asked since the caller began to wait,
// shares our config, knows of no failover, and agrees. It asks if need be.
func (g *Group) majorityConfirms(agrees func(*peer) bool) bool {
	g.pollAwaited = true
	if g.due(g.pollAt.Add(pollWindow + 4*g.fleet.Stagger)) {
		g.pollAt, g.pollUnsent = g.now.Add(-time.Microsecond), true // stamps are rounded down
	}
	return g.fleet.Carries(g.self, func(v election.Voter) bool {
		p := g.peer(v.ID)
		sawPoll := !p.echoAt.Before(g.pollAt) // an older state may predate a failover
		knowsOfFailover := p.state.Following
		fresh := sawPoll && !knowsOfFailover
		if p.link.Stock {
			fresh = p.reachable && g.now.Sub(p.receivedAt) < stockConfirmation
		}
		return fresh && g.sharesConfig(p.state.Config) && agrees(p)
	})
}

func anyone(*peer) bool { return true }

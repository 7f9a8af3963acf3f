package group

import (
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	busyNotePeriod = 100 * time.Millisecond
	downNotePeriod = 250 * time.Millisecond
	idleNotePeriod = 5 * time.Second
	firstHelloGap  = 50 * time.Millisecond
	routineGrid    = 500 * time.Millisecond
	// pollWindow is how long replies to a poll are awaited, before the round trips.
	pollWindow = 250 * time.Millisecond
	// stockConfirmation is how old a Redis Sentinel's hello may be and still confirm.
	stockConfirmation = 5 * time.Second
)

// talk is when this sentinel speaks to the others.
type talk struct {
	boot  time.Time
	stamp int64
	// news means that our note has changed in a way that the fleet needs at once.
	news   bool
	toldAt time.Time
	// pollAt is when we last asked every voter to confirm; polling, that the
	// question is still to be sent; polled, that someone waits for the answer.
	pollAt          time.Time
	polling, polled bool
	helloAt         time.Time
	helloGap        time.Duration
}

func (g *Group) speak() {
	if !g.polled {
		g.pollAt = time.Time{}
	}
	claiming := g.claiming()
	period := idleNotePeriod
	if claiming || g.attempt != nil {
		period = busyNotePeriod
	} else if g.cause != notDown {
		period = max(downNotePeriod, g.leastGap())
	}
	everyone := g.news || g.polling || g.due(onGrid(g.toldAt, period))
	if everyone {
		g.toldAt = g.now
		g.wakeAt(onGrid(g.now, period))
	}
	var note wire.PeerState
	for _, p := range g.peers {
		if p.link.Stock {
			g.ask(p)
		} else if everyone || p.owedNote {
			if note.From == "" {
				note = g.PeerState()
				note.WantsReply, note.Reaches = everyone && (claiming || g.polling), g.reaches()
			}
			note.Echo = p.note.Stamp
			g.out.PeerStates = append(g.out.PeerStates, PeerMessage{p.Addr, note})
		}
		p.owedNote = false
	}
	// A voter that only gossip reaches needs our "down" repeated too.
	if g.news || everyone && g.cause != notDown && !claiming {
		gossip := note
		if gossip.From == "" {
			gossip = g.PeerState()
		}
		gossip.Echo, gossip.WantsReply, gossip.Reaches = 0, false, nil
		g.out.Gossip = &gossip
	}
	g.news, g.polling, g.polled = false, false, false
	g.greet()
}

// onGrid is period after last, or if that is long, a little less: on a grid, the
// routine messages of many groups share one wake-up of each process.
func onGrid(last time.Time, period time.Duration) time.Time {
	next := last.Add(period)
	if period <= 2*routineGrid {
		return next
	}
	return next.Add(-time.Duration(next.UnixNano()) % routineGrid)
}

// greet publishes our hello. It skips nodes not known to be ours, or the
// sentinels of another group with the same name would take us for a voter.
func (g *Group) greet() {
	if !g.due(g.helloAt) {
		return
	}
	g.out.Hello = wire.Hello{
		ID: g.self, Epoch: g.election.Epoch(), Group: g.name,
		Primary: g.announced(g.primary.Addr), ConfigEpoch: g.configEpoch,
	}
	for _, n := range g.nodes {
		// Replication brings the primary's copy to the replicas that follow it.
		relayed := n.Report.LinkUp && n.Report.Upstream == g.primary.Addr && !g.wasWorried
		if n.Health == failover.Healthy && g.trusted(n) && !relayed {
			g.out.HelloTo = append(g.out.HelloTo, n.Addr)
		}
	}
	for _, p := range g.peers {
		if p.link.Stock && p.reachable {
			g.out.HelloPeers = append(g.out.HelloPeers, p.Addr)
		}
	}
	// A crowd slows the first hellos, but not the wait for a node to carry one.
	if g.helloGap *= 2; len(g.out.HelloTo) > 0 {
		g.helloGap = max(g.helloGap, g.leastGap())
	}
	g.helloGap = min(g.helloGap, g.settings.HelloPeriod)
	g.helloAt = onGrid(g.now, g.helloGap)
}

func (g *Group) trusted(n *node) bool {
	return n == g.primary || !n.ReportedAt.IsZero() && !g.topology.Foreign(n.Node)
}

// confirmed reports whether a majority, asked since the caller began to wait,
// shares our config, knows of no failover, and agrees. It asks if need be.
func (g *Group) confirmed(agrees func(*peer) bool) bool {
	g.polled = true
	if g.due(g.pollAt.Add(pollWindow + 4*g.fleet.Stagger)) {
		g.pollAt, g.polling = g.now.Add(-time.Microsecond), true // stamps are rounded down
	}
	count := 1
	for _, p := range g.peers {
		fresh := !p.echoAt.Before(g.pollAt) && !p.note.Following
		if p.link.Stock {
			fresh = p.reachable && g.now.Sub(p.heardAt) < stockConfirmation
		}
		if fresh && g.shares(p.note.Config) && agrees(p) {
			count++
		}
	}
	return count >= g.fleet.Majority()
}

func anyone(*peer) bool { return true }

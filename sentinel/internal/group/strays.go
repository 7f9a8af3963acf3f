package group

import (
	"math"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
)

// A demotion disconnects the node's clients, but a sentinel that has not heard
// of the new primary sends them straight back. Those that never check ROLE would
// stay there, so they are disconnected again once the sentinels have all heard.

const (
	// strayWait bounds the wait for the sentinels. It covers two hellos of a Redis Sentinel.
	strayWait = 5 * time.Second
	// strayGrace lets a client that was just given the old address arrive there.
	strayGrace = 50 * time.Millisecond
)

// demotion is a demoted node that clients may have been sent back to.
type demotion struct {
	addr string
	at   time.Time
	// agreedAt is since when every reachable sentinel has named our primary.
	agreedAt time.Time
	// unaware is how many sentinels named another when its clients were last disconnected.
	unaware int
}

// noteDemotion takes any order that has ended. One that failed may have lost only its reply.
func (g *Group) noteDemotion(o failover.Order) {
	if o.Action == failover.Demote {
		g.demotions = slices.DeleteFunc(g.demotions, func(d *demotion) bool { return d.addr == o.Node })
		g.demotions = append(g.demotions, &demotion{addr: o.Node, at: g.now, unaware: math.MaxInt})
	}
}

// disconnectStrays disconnects the clients of demoted nodes, when that is due.
func (g *Group) disconnectStrays() {
	if g.phase != promoting { // until then we name the old primary ourselves
		g.demotions = slices.DeleteFunc(g.demotions, g.followUp)
	}
}

// followUp reports whether d is over. It outlasts a first disconnection while a
// sentinel is out of reach, which may return with the end of a partition.
func (g *Group) followUp(d *demotion) (over bool) {
	n := g.node(d.addr)
	if n == nil || n == g.primary {
		return true
	}
	unaware, awaited := g.unawarePeers()
	if awaited || unaware >= d.unaware {
		d.agreedAt = time.Time{}
	} else if d.agreedAt.IsZero() {
		d.agreedAt = g.now
	}
	agreed := !d.agreedAt.IsZero() && g.due(d.agreedAt.Add(strayGrace))
	late := g.due(later(d.at, g.configAt).Add(strayWait))
	owed := awaited || unaware < d.unaware
	if !n.Report.Primary && (agreed || (late && owed)) {
		g.sendOrder(failover.Order{Node: n.Addr, Action: failover.Disconnect, Epoch: g.configEpoch, Step: failover.RepairStep})
		d.unaware, d.agreedAt = unaware, time.Time{}
	}
	return late || d.unaware == 0
}

// unawarePeers counts the sentinels that last named another primary, and
// reports whether any of them is reachable.
func (g *Group) unawarePeers() (count int, reachable bool) {
	for _, p := range g.peers {
		if g.find(p.state.Primary) != g.primary {
			count++
			reachable = reachable || p.reachable
		}
	}
	return count, reachable
}

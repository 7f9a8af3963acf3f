package group

import (
	"time"

	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	// leasePeriods is a lease's length in PING periods. At five periods to a
	// down-after, a lease ends before its grantor can call the node down.
	leasePeriods = 4
	// driftDivisor allows for the node's clock running 5% slower than ours.
	driftDivisor = 20
)

// lease is this sentinel's side of a Picket primary's lease.
type lease struct {
	token   int64
	tokenAt time.Time
	// grantedUntil is when the last grant, to any node, has certainly ended.
	grantedUntil time.Time
	assumed      bool
}

func (g *Group) leaseLength() time.Duration { return leasePeriods * g.watching.Period() }

func (g *Group) extendGrant(from time.Time) {
	length := g.leaseLength()
	g.grantedUntil = later(g.grantedUntil, from.Add(length+length/driftDivisor))
}

// assumeLease covers a grant that this sentinel may have made before it restarted.
func (g *Group) assumeLease() {
	g.extendGrant(g.now)
	g.assumed = true
}

func (g *Group) dropAssumedLease() {
	if g.assumed {
		g.grantedUntil, g.assumed = time.Time{}, false
	}
}

func (g *Group) leased() bool {
	p := g.primary.Report.Picket
	return p != nil && p.Leased
}

// openVote reports whether we voted for a leader that has not named a primary.
// It may yet, so we vouch for nobody until it, or a later one, has.
func (g *Group) openVote() bool { return g.election.Vote().Epoch > g.configEpoch }

// vouch is the lease to send with a probe of n.
func (g *Group) vouch(n *node) *wire.Lease {
	if n != g.primary || !g.leased() || n.left {
		return nil
	}
	l := &wire.Lease{ConfigEpoch: g.configEpoch, Voters: max(len(g.peers)+1, g.settings.Quorum), Replicas: len(g.nodes) - 1}
	doubt, _ := g.topology.Restarted()
	if g.token != 0 && !doubt && !g.openVote() && g.now.Sub(g.tokenAt) < 2*g.watching.Period() {
		l.Token, l.Length = g.token, g.leaseLength()
		g.extendGrant(g.tokenAt)
		g.assumed = false
		g.counters.LeaseGrants++
	}
	return l
}

func (g *Group) takeToken(n *node, in wire.ProbeResult) {
	if n != g.primary || !g.leased() || in.Info == nil && in.Token == 0 {
		return
	}
	sent := in.Probe.Lease
	if sent == nil || sent.ConfigEpoch != g.configEpoch {
		n.stale = true
		return
	}
	useless := g.token == 0 || g.now.Sub(g.tokenAt) >= 2*g.watching.Period() || n.changedAt.Equal(g.now)
	g.token, g.tokenAt = in.Token, g.now
	// The node may be waiting for its first lease.
	n.stale = n.stale || useless && in.Token != 0
}

package group

import (
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// lease is this sentinel's side of a Picket primary's lease.
type lease struct {
	token   int64
	tokenAt time.Time
	// grantedUntil is when the last grant, to any node, has certainly ended.
	grantedUntil time.Time
	assumed      bool
	bound        wire.Bound
}

// leaseLength is short enough that a lease ends before its grantor can call the node down.
func (g *Group) leaseLength() time.Duration { return protocol.PingsPerLease * g.monitorConfig.Period() }

func (g *Group) extendGrant(from time.Time) {
	g.grantedUntil = later(g.grantedUntil, from.Add(protocol.WithDrift(g.leaseLength())))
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

// grantsByName reports whether the primary's grants name the voters and the replicas.
func (g *Group) grantsByName() bool {
	return g.voters.Recorded() && g.leased() && g.primary.Report.Picket.Protocol >= protocol.Version
}

// hasOpenVote reports whether we voted for a leader that has not named a primary.
// It may yet, so we grant no lease until it, or a later one, has.
func (g *Group) hasOpenVote() bool { return g.election.Vote().Epoch > g.configEpoch }

// leaseFor is the lease to send with a probe of n.
func (g *Group) leaseFor(n *node) *wire.Lease {
	if n != g.primary || !g.leased() || n.left {
		return nil
	}
	l := &wire.Lease{ConfigEpoch: g.configEpoch, Voters: g.countedVoters(), Replicas: len(g.nodes) - 1}
	names := g.grantsByName()
	if names {
		l.Identity, l.Node, l.Electorate, l.Required = g.identity, n.Report.Picket.NodeID, g.voters, g.replicaNames()
	}
	mayHaveLostWrites := n.Report.Loading || !n.Report.Primary || g.topology.InDoubt()
	mayBeReplaced := g.hasOpenVote() // the leader waits only for the leases that we told it of
	if g.hasFreshToken() && !mayHaveLostWrites && !mayBeReplaced && g.isVoter(g.identity) {
		if names {
			g.narrowBound(l.Required)
		}
		l.Token, l.Length = g.token, g.leaseLength()
		g.extendGrant(g.tokenAt)
		g.assumed = false
		g.counters.LeaseGrants++
	}
	return l
}

// countedVoters is the size of the fleet, for a grant that names no voters. A
// sentinel that has yet to meet its peers asks for as many grants as its quorum.
func (g *Group) countedVoters() int {
	if len(g.peers) > 0 {
		return max(len(g.peers)+1, g.settings.Quorum)
	}
	return 2*g.settings.Quorum - 1
}

// hasFreshToken reports whether a lease would be of use: it counts from when the node issued the token.
func (g *Group) hasFreshToken() bool {
	return g.token != 0 && g.now.Sub(g.tokenAt) < 2*g.monitorConfig.Period()
}

func (g *Group) takeToken(n *node, in wire.ProbeResult) {
	broughtNothing := in.Info == nil && in.Token == 0
	if n != g.primary || !g.leased() || broughtNothing {
		return
	}
	sent := in.Probe.Lease
	if sent == nil || sent.ConfigEpoch != g.configEpoch {
		n.stale = true
		return
	}
	g.widenBound(*sent, in.Info)
	mayLackLease := !g.hasFreshToken() || n.changedAt.Equal(g.now)
	g.token, g.tokenAt = in.Token, g.now
	// The node may be waiting for its first lease.
	if mayLackLease && in.Token != 0 {
		n.stale = true
	}
}

// leasesEnd is when the last lease granted by us or by those who voted for us has certainly ended.
func (g *Group) leasesEnd(votes []string) time.Time {
	end := g.grantedUntil
	for _, id := range votes {
		if p := g.peer(id); p != nil && p.link.Stock && g.leased() {
			// It may be a Picket that may not gossip, and cannot say what it granted.
			end = later(end, g.now.Add(protocol.WithDrift(g.leaseLength())))
		} else if p != nil && p.state.LeaseMs > 0 {
			left := time.Duration(p.state.LeaseMs) * time.Millisecond
			end = later(end, p.receivedAt.Add(protocol.WithDrift(left)))
		}
	}
	return end
}

package group

import (
	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// sendHello publishes our hello. It skips nodes not known to be ours, or the
// sentinels of another group with the same name would take us for a voter.
func (g *Group) sendHello() {
	if !g.due(g.helloAt) {
		return
	}
	g.out.Hello = wire.Hello{
		ID: g.self, Epoch: g.election.Epoch(), Group: g.name,
		Primary: g.announced(g.primary.Addr), ConfigEpoch: g.configEpoch,
	}
	for _, n := range g.nodes {
		// Replication brings the primary's copy to the replicas that follow it.
		relayed := n.Report.LinkUp && n.Report.Upstream == g.primary.Addr && !g.primarySuspect
		if n.Health == failover.Healthy && g.trusted(n) && !relayed {
			g.out.HelloTo = append(g.out.HelloTo, n.Addr)
		}
	}
	for _, p := range g.peers {
		if p.link.Stock && p.reachable {
			g.out.HelloPeers = append(g.out.HelloPeers, p.Addr)
		}
	}
	// Load slows the first hellos, but not the wait for a node to carry one.
	g.helloGap *= 2
	if len(g.out.HelloTo) > 0 {
		g.helloGap = max(g.helloGap, g.leastGap())
	}
	g.helloGap = min(g.helloGap, g.settings.HelloPeriod)
	g.helloAt = onGrid(g.now, g.helloGap)
}

func (g *Group) handleHello(in wire.HelloReceived) {
	h := in.Hello
	if h.ID == g.self || h.Group != g.name {
		return
	}
	config := wire.Config{ConfigEpoch: h.ConfigEpoch, Primary: h.Primary}
	if g.peer(h.ID) == nil {
		via := g.node(in.Via)
		ownPrimary := via == g.primary && via.Report.Primary
		// Another fleet may use the same name for another group, and must not become our voters.
		viaForeignNode := via != nil && !g.trusted(via)
		if viaForeignNode {
			return
		}
		if aboutOurGroup := ownPrimary || g.recognises(config); !aboutOurGroup {
			return
		}
	}
	p := g.addOrMovePeer(h.ID, h.Addr)
	if p == nil || !g.observeEpoch(max(h.Epoch, h.ConfigEpoch)) {
		return
	}
	p.helloAt = g.now
	if p.link.Stock {
		p.state.Config, p.state.Claim, p.state.FailingOver, p.receivedAt = config, election.None, false, g.now
	}
	g.adoptIfNewer(config, p)
}

// trusted reports whether n is known to be of this group.
func (g *Group) trusted(n *node) bool {
	return n == g.primary || (n.reported() && !g.topology.Foreign(n.Node))
}

package group

import (
	"maps"
	"slices"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// shard is what a group that is a cluster's shard knows besides. Each node says
// which shard it is in, so membership needs no guessing from lineages.
type shard struct {
	// id is empty for any other group.
	id string
	// outsiders follow the primary without being in the shard, or have just left.
	outsiders map[string]bool
}

func (g *Group) introduce(in Introduce) {
	delete(g.shard.outsiders, in.Node)
	if g.find(in.Node) == nil {
		g.discover(in.Node)
	}
}

func (g *Group) discover(addr string) {
	if len(g.nodes) < maxNodes && wire.ValidAddr(addr) && !g.shard.outsiders[addr] {
		g.emit("+slave", g.describe(g.addNode(addr)))
	}
}

// hasLeft reports whether n's latest INFO, which may be this one, names another shard.
func (g *Group) hasLeft(n *node, info *wire.Info) bool {
	if g.shard.id != "" && info != nil {
		n.left = info.Shard != g.shard.id
	}
	return n.left
}

// maskIfLeft makes a node that has left count as absent, however well it answers.
// A primary that was reset or wiped is thus failed over like one that died.
func (g *Group) maskIfLeft(n *node, in wire.ProbeResult) wire.ProbeResult {
	if !g.hasLeft(n, in.Info) || in.Result == monitor.Lost || in.Result == monitor.Refused {
		return in
	}
	return wire.ProbeResult{Probe: in.Probe, Result: monitor.Lost, Fault: wire.Fault{Text: wire.ErrLeftShard.Error()}}
}

// hasMoved reports whether n is down, and its node answers at another address.
func (g *Group) hasMoved(n *node) bool {
	p := n.Report.Picket
	return p != nil && n.watch.Down() && slices.ContainsFunc(g.nodes, func(other *node) bool {
		return other.Health == failover.Healthy && other.Report.Picket != nil && other.Report.Picket.NodeID == p.NodeID
	})
}

// dropLeavers forgets the replicas that have left, and lets the durability
// quorum do so. It also forgets the old address of one that has moved.
func (g *Group) dropLeavers() {
	if g.shard.id == "" || g.phase != idle {
		return
	}
	for i := len(g.nodes) - 1; i >= 0; i-- {
		n := g.nodes[i]
		gone := n.left || g.hasMoved(n)
		if n == g.primary || !gone {
			continue
		}
		if p := n.Report.Picket; p != nil && len(g.replacedIDs) < maxNodes && !slices.Contains(g.replacedIDs, p.NodeID) {
			g.replacedIDs = append(g.replacedIDs, p.NodeID)
		}
		g.emit("-slave", g.describe(n))
		g.removeNode(n)
		g.shard.outsiders[n.Addr] = true
	}
	if len(g.shard.outsiders) > 0 {
		maps.DeleteFunc(g.shard.outsiders, func(addr string, _ bool) bool { return !slices.Contains(g.primary.Report.Replicas, addr) })
	}
}

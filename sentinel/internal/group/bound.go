package group

import (
	"slices"

	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// A primary that no majority vouches for may go on while every replica that the
// last majority named promises. So a leader that cannot reach the primary must
// fence one of those. That majority shares a sentinel with the leader's own, and
// each sentinel knows which replicas all of its grants have named: its bound.

func (g *Group) replicaNames() []string {
	names := make([]string, 0, len(g.nodes)-1)
	for _, n := range g.nodes {
		if n != g.primary {
			names = append(names, n.Name())
		}
	}
	return names
}

// resetBound begins a config epoch. It is stored with the config, so the first grant waits for no second write.
func (g *Group) resetBound() {
	g.bound = wire.Bound{}
	if g.grantsByName() {
		g.bound = wire.Bound{Granted: true, Replicas: g.replicaNames()}
	}
}

// narrowBound comes before a grant, which the event loop withholds until a change is on disk.
func (g *Group) narrowBound(named []string) {
	omitted := func(name string) bool { return !slices.Contains(named, name) }
	switch {
	case !g.bound.Granted:
		g.bound = wire.Bound{Granted: true, Replicas: named}
	case slices.ContainsFunc(g.bound.Replicas, omitted):
		g.bound.Replicas = slices.DeleteFunc(slices.Clone(g.bound.Replicas), omitted)
	default:
		return
	}
	g.saveBeforeSending()
}

// widenBound adds the replicas that the primary has taken from our grant, and now needs.
func (g *Group) widenBound(sent wire.Lease, info *wire.Info) {
	if sent.Length == 0 || info == nil {
		return
	}
	for _, name := range sent.Required {
		isNew := !slices.Contains(g.bound.Replicas, name)
		if isNew && slices.Contains(info.LeaseReplicas, name) && slices.Contains(g.replicaNames(), name) {
			g.bound.Replicas, g.out.Save = append(slices.Clip(g.bound.Replicas), name), true
		}
	}
}

// requireFence tells the attempt which replicas can stop the old primary.
func (g *Group) requireFence(votes []string) {
	if !g.voters.Recorded() || len(votes) == 0 {
		return
	}
	// "" is no replica's name: it passes if a majority never granted, so that there is no lease at all.
	carried := func(name string) bool {
		binds := func(b wire.Bound) bool { return !b.Granted || slices.Contains(b.Replicas, name) }
		return g.fleet.Decides(func(id string) bool {
			if id == g.self {
				return binds(g.bound)
			}
			return slices.Contains(votes, id) && binds(g.peer(id).bound)
		})
	}
	if !carried("") {
		g.attempt.RequireFence(slices.DeleteFunc(g.replicaNames(), func(name string) bool { return !carried(name) }))
	}
}

// awaitsLeaseReport reports whether something waits for what the primary makes of a grant.
func (g *Group) awaitsLeaseReport(l *wire.Lease) bool {
	return l != nil && l.Length > 0 && (len(l.Required) > len(g.bound.Replicas) || g.voters.Changing())
}

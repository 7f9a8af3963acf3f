package failover

import (
	"fmt"
	"slices"
)

// maxMembers is the most that a node takes. Further replicas follow without counting.
const maxMembers = 11

// Guarded reports whether the nodes' promises rest on elections, so that a
// primary named without one would get no lease, or could lose durable writes.
func (t *Topology) Guarded() bool {
	return t.Config.QuorumDurability || t.underQuorum() ||
		slices.ContainsFunc(t.nodes, func(n *Node) bool { return n.Report.Picket != nil && n.Report.Picket.Leased })
}

// underQuorum reports whether the nodes may hold writes that were promised to
// be durable. What they say counts as much as the setting, which may be newer.
func (t *Topology) underQuorum() bool {
	picket, stock := false, false
	for _, n := range t.nodes {
		if !n.reported() || t.Foreign(n) {
			continue
		}
		p := n.Report.Picket
		hasMembers := p != nil && len(p.Members)+len(p.PreviousMembers) > 0
		// With the setting off, a silent replica's report may date from before the members were dissolved.
		believed := t.Config.QuorumDurability || n.answers() || n == t.primary
		if hasMembers && believed {
			return true
		}
		picket, stock = picket || p != nil, stock || p == nil
	}
	return t.Config.QuorumDurability && picket && !stock
}

// sharesMembers reports whether n's data names another of our nodes as a member.
// Its epoch then places it, whatever has become of the lineage.
func (t *Topology) sharesMembers(n *Node) bool {
	return slices.ContainsFunc(t.nodes, func(other *Node) bool {
		p := other.Report.Picket
		return other != n && p != nil && slices.Contains(n.Report.Picket.Members, p.NodeID)
	})
}

// meetsEveryMajority checks that the usable nodes include one from each
// majority that could have acknowledged a write. The node with the most data
// knows the latest members that could have.
func (t *Topology) meetsEveryMajority(ranked []Candidate) error {
	best, ok := mostAdvanced(ranked, usable)
	if !ok {
		return noCandidate(ranked, t.primary.Addr)
	}
	if !t.underQuorum() {
		return nil
	}
	latest := best.node.Report.Picket
	for i, members := range [...][]string{latest.Members, latest.PreviousMembers} {
		size, present := len(members), 0
		unformed := i == 0 && size == 0 && len(latest.PreviousMembers) == 0 && t.Config.QuorumDurability
		if unformed {
			size = len(t.nodes)
		}
		for _, c := range ranked {
			if c.usable && (unformed || slices.Contains(members, c.node.Report.Picket.NodeID)) {
				present++
			}
		}
		// A new set is first acknowledged by its own majority, so the lone
		// primary that it replaces need not be present.
		grewFromLonePrimary := i == 1 && size == 1 && slices.Contains(latest.Members, members[0])
		if grewFromLonePrimary {
			continue
		}
		if needed := (size + 1) / 2; present < needed {
			unusable := slices.DeleteFunc(slices.Clone(ranked), usable)
			return fmt.Errorf("quorum durability needs %d of %d nodes with their data, and has %d: %w",
				needed, size, present, noCandidate(unusable, t.primary.Addr))
		}
	}
	return nil
}

// Membership returns the next change that brings the primary's members in
// line with the setting, if there is one. gone lists node ids that may be
// dropped. The error says where quorum durability falls short.
func (t *Topology) Membership(gone func(nodeID string) bool) (members []string, change bool, err error) {
	p := t.primary.Report.Picket
	if !t.settled() {
		return nil, false, nil
	}
	idle := p != nil && !p.Fenced && len(p.PreviousMembers) == 0
	if !t.Config.QuorumDurability {
		return nil, idle && len(p.Members) > 0, nil
	}
	var present []string
	for _, n := range t.nodes {
		r := &n.Report
		switch {
		case !n.reported() || t.Foreign(n):
		case r.Picket == nil:
			err = fmt.Errorf("%s is not a Picket node", n.Addr)
		case n == t.primary:
			present = slices.Insert(present, 0, r.Picket.NodeID)
		case n.Health == Healthy && r.LinkUp && r.Upstream == t.primary.Addr && r.Picket.Intact:
			present = append(present, r.Picket.NodeID)
		}
	}
	if p == nil || len(p.Members) == 0 {
		if err == nil && len(present) < max(2, len(t.nodes)/2+1) {
			err = fmt.Errorf("only %d of %d nodes are in sync, and it takes a majority, and two or more", len(present), len(t.nodes))
		}
		if err != nil {
			return nil, false, fmt.Errorf("durability quorum is not in force: %w", err)
		}
		return present[:min(len(present), maxMembers)], idle, nil
	}
	// A stock node that comes later must not be able to turn the promise off.
	if err != nil {
		err = fmt.Errorf("%w, so under durability quorum it does not count and is never promoted", err)
	}
	for _, id := range present {
		if !slices.Contains(p.Members, id) && len(p.Members) < maxMembers {
			return append(slices.Clone(p.Members), id), idle, err
		}
	}
	for i, id := range p.Members {
		if !slices.Contains(present, id) && gone(id) {
			return slices.Delete(slices.Clone(p.Members), i, i+1), idle, err
		}
	}
	return nil, false, err
}

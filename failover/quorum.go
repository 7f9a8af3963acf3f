package failover

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// maxMembers is the most that a node takes. Further replicas follow without counting.
const maxMembers = 11

// Guarded reports whether the nodes' promises rest on elections, so that a
// primary named without one would get no lease, or could lose durable writes.
func (t *Topology) Guarded() bool {
	return t.Config.QuorumDurability || t.underQuorum() ||
		slices.ContainsFunc(t.nodes, func(n *Node) bool { return n.hint.Leased })
}

// underQuorum reports whether the nodes may hold writes that were promised to
// be durable. What they say counts as much as the setting, which may be newer.
func (t *Topology) underQuorum() bool {
	picket, stock := false, false
	for _, n := range t.nodes {
		if n.hint.Member != "" {
			return true // even if that node is away, or has lost its files
		}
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
	members := n.Report.Picket.Members
	return slices.ContainsFunc(t.nodes, func(other *Node) bool {
		return other != n && (slices.Contains(members, other.hint.NodeID) || slices.Contains(members, other.hint.Member))
	})
}

// isMember reports whether any node, or the record, counts n's id. Before a quorum has formed, all count.
func (t *Topology) isMember(n *Node) bool {
	id, formed := n.hint.NodeID, false
	for _, other := range t.nodes {
		p := other.Report.Picket
		hasMembers := p != nil && len(p.Members) > 0 && !t.Foreign(other)
		if other.hint.Member == id || (hasMembers && p.counts(id)) {
			return true
		}
		formed = formed || hasMembers || other.hint.Member != ""
	}
	return !formed
}

// cannotCommit reports whether so many of a node's members have been replaced
// that no majority is left, not even to drop them.
func (t *Topology) cannotCommit(p *Supervision) bool {
	lost := func(set []string) bool {
		left := slices.DeleteFunc(slices.Clone(set), func(id string) bool {
			return !slices.ContainsFunc(t.nodes, func(n *Node) bool { return n.hint.NodeID == id })
		})
		return len(set) > 0 && 2*len(left) <= len(set)
	}
	return p != nil && (lost(p.Members) || lost(p.PreviousMembers))
}

// recordedMembers lists the members that the record knows of.
func (t *Topology) recordedMembers() (members []string) {
	for _, n := range t.nodes {
		if n.hint.Member != "" {
			members = append(members, n.hint.Member)
		}
	}
	return members
}

// meetsEveryMajority checks that the intact nodes include one from each
// majority that could have acknowledged a write. The node with the most data
// knows the latest members that could have.
func (t *Topology) meetsEveryMajority(ranked []Candidate) error {
	best, ok := mostAdvanced(ranked, trusted)
	if !ok {
		return errors.New("quorum durability needs nodes with their data, and has none")
	}
	latest := best.node.Report.Picket
	members, previous := latest.Members, latest.PreviousMembers
	// Nodes that have lost their files can be named as members before they hold anything.
	if len(members)+len(previous) == 0 && len(t.recordedMembers()) > 0 {
		return errors.New("quorum durability needs nodes with their data, and none that is intact knows the members")
	}
	present := func(set []string) (count int) {
		for _, c := range ranked {
			if c.trusted && (set == nil || slices.Contains(set, c.node.Report.Picket.NodeID)) {
				count++
			}
		}
		return count
	}
	meets := func(set []string, size int) error {
		if needed := (size + 1) / 2; present(set) < needed {
			return fmt.Errorf("quorum durability needs %d of %d nodes with their data, and has %d", needed, size, present(set))
		}
		return nil
	}
	if unformed := len(members)+len(previous) == 0; unformed && t.Config.QuorumDurability {
		return meets(nil, len(t.nodes))
	}
	// A new set is first acknowledged by its own majority, so the lone primary
	// that it replaces need not be present.
	if grewFromLonePrimary := len(previous) == 1 && slices.Contains(members, previous[0]); grewFromLonePrimary {
		previous = nil
	}
	return cmp.Or(meets(members, len(members)), meets(previous, len(previous)))
}

// hasIntactLeader checks that some intact member is allowed to lead. Otherwise
// another must copy from them, which takes an unclean recovery.
func (t *Topology) hasIntactLeader(ranked []Candidate) error {
	best, ok := mostAdvanced(ranked, trusted)
	mayLead := func(c Candidate) bool {
		members := best.node.Report.Picket.Members
		counts := len(members) == 0 || slices.Contains(members, c.node.hint.NodeID)
		return c.trusted && counts && (c.node.priority != 0 || c.node == t.primary)
	}
	if ok && !slices.ContainsFunc(ranked, mayLead) {
		return errors.New("no intact member may lead")
	}
	return nil
}

// unplaced counts those in one of p's sets that no known address accounts for.
// A stranger may have taken the place of one.
func (t *Topology) unplaced(p *Supervision, set []string) (count int) {
	for _, id := range set {
		if !slices.ContainsFunc(t.nodes, func(n *Node) bool { return n.hint.NodeID == id || n.hint.Member == id }) {
			count++
		}
	}
	for _, n := range t.nodes {
		if isStranger := !p.counts(n.hint.NodeID) && !slices.Contains(set, n.hint.Member); isStranger {
			count--
		}
	}
	return max(count, 0)
}

// survivors lists the ids that make up the quorum when it is formed anew:
// whoever answers at the address of a member, and the winner.
func (t *Topology) survivors(ranked []Candidate, winner *Node) (ids []string) {
	for _, c := range ranked {
		if p := c.node.Report.Picket; c.answered && p != nil && !t.Foreign(c.node) && (c.node == winner || t.mayBeMember(c.node)) && len(ids) < maxMembers {
			ids = append(ids, p.NodeID)
		}
	}
	return ids
}

// mayBeMember reports whether a node could have acknowledged a write.
func (t *Topology) mayBeMember(n *Node) bool {
	stock := n.reported() && n.Report.Picket == nil
	unformed := len(t.recordedMembers()) == 0
	return n.hint.Member != "" || (!stock && (n.hint.NodeID == "" || unformed || n.inSync()))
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
	// A replaced member goes first: the record has room for one id at each address.
	for i, id := range p.Members {
		if !slices.Contains(present, id) && t.replaced(id) {
			return slices.Delete(slices.Clone(p.Members), i, i+1), idle, err
		}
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

// replaced reports whether a member's address now belongs to another node, and
// the member has not turned up elsewhere.
func (t *Topology) replaced(id string) bool {
	return slices.Contains(t.recordedMembers(), id) &&
		!slices.ContainsFunc(t.nodes, func(n *Node) bool { return n.hint.NodeID == id })
}

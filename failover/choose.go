package failover

import (
	"fmt"
	"slices"
)

// Kind is why a primary is to be named.
type Kind int

// The kinds of attempt.
const (
	// Unplanned replaces a primary that is down.
	Unplanned Kind = iota
	// Planned moves a healthy primary, and loses nothing.
	Planned
	// Forced promotes the best copy within reach, on an operator's word, and waits for no other.
	Forced
	// Recovery finishes what an earlier leader left half done on Picket nodes.
	// It keeps the primary unless another node holds more.
	Recovery
)

var kindNames = [...]string{"failover", "switchover", "forced", "recovery"}

func (k Kind) String() string { return kindNames[k] }

// Choose previews the choice that an attempt would make, going by the latest
// reports. target, if not empty, is the only node wanted. The error wraps
// ErrNoCandidate, and gives every node's reason.
func (t *Topology) Choose(kind Kind, target string) (string, error) {
	winner, err := t.choose(t.assess(kind, nil), kind, target)
	return winner.Addr, err
}

// choose is where a replica is chosen: the first in the order of Rank that may
// lead, unless a node that is already a primary will do.
func (t *Topology) choose(a assessment, kind Kind, target string) (Candidate, error) {
	ranked := a.ranked
	if target != "" && t.Node(target) == nil {
		return Candidate{}, fmt.Errorf("%w: %s is not a known replica of the group", ErrNoCandidate, target)
	}
	wanted := func(c Candidate) bool {
		if target != "" {
			return c.Addr == target
		}
		toBeReplaced := c.node == t.primary && (kind == Planned || (kind == Forced && t.takesWrites()))
		return !toBeReplaced
	}
	switch {
	case kind == Forced:
		// FORCE accepts a loss, but never a needless one, nor a node that may not lead.
		forcible := func(c Candidate) bool { return wanted(c) && c.usable && t.barred(c.node) == "" }
		if best, ok := mostAdvanced(ranked, forcible); ok {
			return best, nil
		}
	case a.wait != nil && (a.quorum || target == ""):
		return Candidate{}, a.wait
	case kind == Planned:
		for i := range ranked {
			if c := &ranked[i]; fit(*c) && !c.node.Report.LinkUp && c.node != t.primary {
				c.Unfit = "has no link to the primary"
			}
		}
	default:
		if existing, ok := t.existingPrimary(ranked); ok && wanted(existing) {
			return existing, nil
		}
	}
	// A primary that others call down, and that lacks writes, is not worth bringing level.
	passedOver := func(c Candidate) bool { return kind == Unplanned && c.node == t.primary && c.node.Report.Primary }
	for _, last := range []bool{false, true} {
		if i := slices.IndexFunc(ranked, func(c Candidate) bool { return wanted(c) && fit(c) && passedOver(c) == last }); i >= 0 {
			return ranked[i], nil
		}
	}
	if target != "" {
		ranked = slices.DeleteFunc(slices.Clone(ranked), func(c Candidate) bool { return c.Addr != target })
	}
	return Candidate{}, noCandidate(ranked)
}

// takesWrites reports whether the agreed primary is at work as one.
func (t *Topology) takesWrites() bool {
	r := &t.primary.Report
	return t.settled() && !r.fenced() && (r.Picket == nil || !r.Picket.Refusing)
}

// existingPrimary finds a node that is already a primary and lacks nothing, the
// agreed one first. Keeping it beats a second change: clients may be writing to it.
func (t *Topology) existingPrimary(ranked []Candidate) (existing Candidate, found bool) {
	best, _ := mostAdvanced(ranked, usable)
	for _, c := range ranked {
		if fit(c) && c.node.Report.Primary && !c.lacks(best) && (!found || c.node == t.primary) {
			existing, found = c, true
		}
	}
	return existing, found
}

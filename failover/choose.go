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
	// Forced promotes at once, on an operator's word, whatever that loses.
	Forced
	// Recovery finishes what an earlier leader left half done on Picket nodes.
	// It keeps the primary unless another node holds more.
	Recovery
)

var kindNames = [...]string{"failover", "switchover", "forced", "recovery"}

func (k Kind) String() string { return kindNames[k] }

// Choose names the node that an attempt would promote, going by the latest
// reports. target, if not empty, is the only node wanted. The error wraps
// ErrNoCandidate, and gives every node's reason.
func (t *Topology) Choose(kind Kind, target string) (string, error) {
	winner, err := t.choose(t.Rank(), kind, target)
	return winner.Addr, err
}

// choose is where a replica is chosen: the first in the order of Rank that may
// lead, unless a node that is already a primary will do.
func (t *Topology) choose(ranked []Candidate, kind Kind, target string) (Candidate, error) {
	if target != "" && t.Node(target) == nil {
		return Candidate{}, fmt.Errorf("%w: %s is not a known replica of the group", ErrNoCandidate, target)
	}
	if t.underQuorum() && kind != Forced {
		if err := t.meetsEveryMajority(ranked); err != nil {
			return Candidate{}, err
		}
	}
	if kind == Unplanned || kind == Recovery {
		if existing, ok := t.existingPrimary(ranked); ok && (target == "" || target == existing.Addr) {
			return existing, nil
		}
	}
	for i := range ranked {
		if c := &ranked[i]; kind == Planned && fit(*c) && !c.node.Report.LinkUp && c.node != t.primary {
			c.Unfit = "has no link to the primary"
		}
	}
	wanted := func(c Candidate) bool {
		if target != "" {
			return c.Addr == target
		}
		toBeReplaced := c.node == t.primary && c.node.Report.Primary && kind != Recovery
		return !toBeReplaced
	}
	if i := slices.IndexFunc(ranked, func(c Candidate) bool { return wanted(c) && fit(c) }); i >= 0 {
		return ranked[i], nil
	}
	if kind == Forced {
		forcible := func(c Candidate) bool {
			n := c.node
			canServe := n.Health == Healthy && n.reported() && !n.Report.Loading
			barred := c.Priority == 0 && n != t.primary // FORCE accepts a loss, but not this
			inGroup := !t.Foreign(n) && !t.followsOutsider(n)
			return wanted(c) && canServe && !barred && inGroup
		}
		if best, ok := mostAdvanced(ranked, forcible); ok {
			return best, nil
		}
	}
	if target != "" {
		ranked = slices.DeleteFunc(slices.Clone(ranked), func(c Candidate) bool { return c.Addr != target })
	}
	return Candidate{}, noCandidate(ranked, t.primary.Addr)
}

// existingPrimary finds a node that is already a primary and lacks nothing. Keeping it
// beats a second change: clients may be writing to it.
func (t *Topology) existingPrimary(ranked []Candidate) (Candidate, bool) {
	best, _ := mostAdvanced(ranked, usable)
	for _, c := range ranked {
		if fit(c) && c.node.Report.Primary && !c.lacks(best) {
			return c, true
		}
	}
	return Candidate{}, false
}

package failover

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

const (
	// repairPause separates two repairs of one node.
	repairPause = 250 * time.Millisecond
	// syncAllowance is how long a repaired replica holds a parallel-syncs slot.
	syncAllowance = 10 * time.Second
)

// Repair is an order that brings a node back to the agreed topology.
type Repair struct {
	Order
	// Overdue is true for a node that missed the last change of primary.
	// Any other may be in the hands of a leader that we have not heard of.
	Overdue bool
}

// Settled reports whether the agreed primary answers as one, with the recorded history.
func (t *Topology) Settled() bool { return t.settled() }

// settled reports whether the primary is healthy, and has said so since it was agreed.
func (t *Topology) settled() bool {
	p := t.primary
	return t.primaryServes() && p.reported() && !t.restarted()
}

// primaryServes reports whether the primary is up as one. A report from before it was agreed does not count.
func (t *Topology) primaryServes() bool {
	p := t.primary
	return p.Health == Healthy && p.Report.Primary && !p.Report.Loading && !p.ReportedAt.Before(t.since)
}

// Repairs lists what is wrong, as orders in the config epoch. Give them only
// once a majority has confirmed that the epoch is current, and call Repairing.
func (t *Topology) Repairs(now time.Time, configEpoch uint64) (repairs []Repair) {
	if !t.settled() || t.primary.Report.fenced() {
		return nil
	}
	slots := t.Config.ParallelSyncs
	for _, n := range t.nodes {
		if n.Report.Upstream == t.primary.Addr && !n.Report.LinkUp && n.answers() && now.Sub(n.repairedAt) < syncAllowance {
			slots--
		}
	}
	var misplaced []*Node
	for _, n := range t.nodes {
		if t.misplaced(now, n) {
			misplaced = append(misplaced, n)
		}
	}
	// Taking turns keeps a node that cannot be repaired from blocking the others.
	slices.SortStableFunc(misplaced, func(a, b *Node) int { return a.repairedAt.Compare(b.repairedAt) })
	for _, n := range misplaced {
		invariant.Check(n != t.primary, "a repair never demotes the agreed primary")
		order := Order{Node: n.Addr, Action: Demote, Upstream: t.primary.Addr, History: t.current(), Epoch: configEpoch, Step: RepairStep}
		if !n.Report.Primary {
			slots--
			if slots < 0 {
				continue
			}
			order.Action = Follow
		}
		if now.Sub(n.repairedAt) >= repairPause {
			repairs = append(repairs, Repair{order, n.needsRepoint})
		}
	}
	return repairs
}

// Repairing records that a repair was sent.
func (t *Topology) Repairing(now time.Time, r Repair) { t.Node(r.Node).repairedAt = now }

func (t *Topology) misplaced(now time.Time, n *Node) bool {
	r := &n.Report
	isPrimary := n == t.primary || r.RunID == t.primary.Report.RunID // perhaps under a second address
	reportIsCurrent := n.answers() && n.reported() && !n.ReportedAt.Before(t.since) && !r.Loading
	switch {
	case isPrimary || !reportIsCurrent || t.Foreign(n):
		return false
	case now.Sub(n.deliberateAt) < deliberateGrace && !t.Guarded():
		return false
	case r.Primary || r.fenced() || t.followsOutsider(n):
		return true
	case r.Upstream == t.primary.Addr:
		return false
	case n.needsRepoint:
		return true
	case n.hint.Member != "" && (t.Node(r.Upstream) != nil || t.relayed(n)):
		return true // only a direct replica's acknowledgement counts
	case t.Node(r.Upstream) == nil:
		// Either its upstream has moved to another IP, or it reaches the primary
		// by an address that we do not know, as through NAT.
		followedOurNode := t.Node(n.lastUpstream) != nil
		cutOffTooLong := now.Sub(n.unlinkedAt) > t.Config.Timeout
		onOtherHistory := t.relayed(n) && r.Lineage.ID != t.current()
		return onOtherHistory || (!r.LinkUp && (followedOurNode || cutOffTooLong))
	}
	return !t.chainEndsAtPrimary(n)
}

// relayed reports whether n is linked to something other than the primary, under whatever address.
func (t *Topology) relayed(n *Node) bool {
	p := t.primary
	return !n.linkedAt.IsZero() && p.ReportedAt.Sub(n.linkedAt) > reportSlack && !slices.Contains(p.Report.Replicas, n.Addr)
}

func (t *Topology) chainEndsAtPrimary(n *Node) bool {
	for range t.nodes {
		n = t.Node(n.Report.Upstream)
		if n == nil || n == t.primary {
			return true // if it leads outside, the node that strayed is repaired
		}
		if n.Health == Down || n.Report.Primary {
			return false
		}
	}
	return false
}

// Unfinished reports whether Picket nodes have taken orders from a leader that
// named no primary. They refuse repairs, so only a Recovery can go on.
func (t *Topology) Unfinished(configEpoch uint64) bool {
	p := t.primary
	if !t.primaryServes() {
		return false
	}
	for _, n := range t.nodes {
		if s := n.Report.Picket; s != nil && n.answers() && s.Epoch > configEpoch && !t.Foreign(n) {
			return true
		}
	}
	if t.cannotCommit(p.Report.Picket) && t.assess(Recovery, nil).reform {
		return true
	}
	// Under a quorum, only an election can keep a primary that has lost its files.
	return p.Report.fenced() || (t.restarted() && t.underQuorum())
}

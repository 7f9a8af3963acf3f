package failover

import (
	"fmt"
	"strings"
	"time"
)

// inspect reads every node afresh: one may just have left the group.
func (a *Attempt) inspect() {
	a.event("+failover-state-select-slave", nil)
	a.begin(phaseInspect, "reading every node")
	for _, n := range a.t.nodes {
		unseenPrimary := n == a.old && n.Report.RunID == ""
		if n.Health != Down && !unseenPrimary {
			a.send(n, Order{Action: Inspect})
		}
	}
	a.next = func() {
		if err := a.failed[a.old.Addr]; err != nil && a.plan.Kind == Planned && a.plan.Target == "" {
			a.plan.Kind = Unplanned
			a.out.Warning = fmt.Sprintf("%s is out of reach (%v), so the switchover goes ahead without its last writes", a.old.Addr, err)
		}
		winner, err := a.choose()
		switch {
		case err != nil:
			a.abort(err)
		case a.plan.Kind == Planned:
			a.catchUp(winner.node)
		case a.plan.Kind == Forced || a.onlyReconfirms(winner.node):
			a.promote(winner.node)
		default:
			a.fence(a.selectReplica)
		}
	}
}

// onlyReconfirms reports whether a Recovery may keep the primary without
// fencing the others and comparing their data.
func (a *Attempt) onlyReconfirms(winner *Node) bool {
	keepsPrimary := a.plan.Kind == Recovery && winner == a.old
	firstTry := !a.plan.Again    // after a failure, the primary's word is not enough
	durable := a.t.underQuorum() // an unknown leader may have committed writes elsewhere
	return keepsPrimary && firstTry && !durable
}

// choose ranks the nodes that carried out their last order.
func (a *Attempt) choose() (Candidate, error) {
	a.ranking = a.rank()
	return a.t.choose(a.ranking, a.plan.Kind, a.plan.Target)
}

func (a *Attempt) rank() []Candidate {
	ranked := a.t.Rank()
	for i := range ranked {
		c := &ranked[i]
		if err := a.failed[c.Addr]; err != nil && c.usable {
			c.usable, c.Unfit = false, fmt.Sprintf("failed an order: %v", err)
		}
	}
	return ranked
}

// fence stops the old primary from confirming more writes, and the offsets
// from moving while they are compared.
func (a *Attempt) fence(then func()) {
	var fenced []string
	for _, c := range a.rank() {
		// A stock primary cannot be fenced without being demoted. A replica
		// that is of no use yet could still finish a sync, and confirm writes.
		n := c.node
		syncing := n.answers() && a.failed[n.Addr] == nil && n.Report.Upstream == a.old.Addr && !a.t.Foreign(n)
		stockPrimary := n.Report.Picket == nil && n.Report.Primary
		fenceable := c.usable && !stockPrimary
		if syncing || fenceable {
			a.send(n, Order{Action: Fence, Upstream: n.Addr})
			fenced = append(fenced, n.Addr)
		}
	}
	a.begin(phaseFence, "%s", strings.Join(fenced, ", "))
	a.next = func() {
		// A node that turned up since was not fenced, and one that restarted no longer is.
		for _, n := range a.t.nodes {
			if a.failed[n.Addr] == nil && n.Report.Picket != nil && !a.fencedByUs(n) {
				a.failed[n.Addr] = errNotFenced
			}
		}
		then()
	}
}

func (a *Attempt) fencedByUs(n *Node) bool {
	_, asked := a.originalUpstreams[n]
	return asked && n.Report.fenced() && n.Report.Picket.Epoch == a.plan.Epoch
}

// selectReplica picks the winner, now that the offsets are frozen.
func (a *Attempt) selectReplica() {
	winner, err := a.choose()
	if err != nil {
		a.abort(err)
		return
	}
	a.begin(phaseChoose, "%s, at priority %d and offset %d", winner.Addr, winner.Priority, winner.Offset)
	source, _ := mostAdvanced(a.ranking, usable)
	a.waitForLeases(winner.node, func() {
		if winner.lacks(source) {
			a.level(source, winner.node)
		} else {
			a.promote(winner.node)
		}
	})
}

// waitForLeases waits until the old primary, if it is out of reach and writes
// under a lease, has certainly stopped.
func (a *Attempt) waitForLeases(winner *Node, then func()) {
	a.next = then
	keepsPrimary := winner == a.old
	oldIsFenced := a.old.Report.fenced() && a.failed[a.old.Addr] == nil // so it has stopped already
	if keepsPrimary || oldIsFenced {
		return
	}
	end := a.plan.LeasesEnd
	for _, c := range a.ranking {
		if p := c.node.Report.Picket; c.usable && p != nil {
			if promised := c.node.ReportedAt.Add(p.Promise); promised.After(end) {
				end = promised
			}
		}
	}
	if end.After(a.now) {
		a.begin(phaseWaitLease, "%s until the old primary's lease ends", end.Sub(a.now).Round(time.Millisecond))
		a.notUntil = end
	}
}

package failover

import (
	"fmt"
	"slices"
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
		// A primary that is only slow may still acknowledge writes, so it is not replaced unplanned.
		if err := a.failed[a.old.Addr]; err != nil && a.plan.Kind == Planned {
			a.abort(fmt.Errorf("%s did not answer, so a switchover could lose its last writes: %w", a.old.Addr, err))
			return
		}
		winner, err := a.choose()
		switch {
		case err != nil:
			a.abort(err)
		case a.plan.Kind == Planned:
			a.catchUp(winner.node)
		case a.onlyReconfirms(winner.node):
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
	return keepsPrimary && firstTry && !durable && !a.t.restarted()
}

// choose picks from the nodes that carried out their last order.
func (a *Attempt) choose() (Candidate, error) {
	a.assessment = a.assess()
	return a.t.choose(a.assessment, a.plan.Kind, a.plan.Target)
}

func (a *Attempt) assess() assessment { return a.t.assess(a.plan.Kind, a.failed) }

// fence stops the old primary from confirming more writes, and the offsets
// from moving while they are compared.
func (a *Attempt) fence(then func()) {
	var fenced []string
	for _, c := range a.assess().ranked {
		// A stock primary cannot be fenced without being demoted. A replica
		// that is of no use yet could still finish a sync, and confirm writes.
		n := c.node
		ours := n.answers() && a.failed[n.Addr] == nil && !n.Report.Loading && !a.t.Foreign(n)
		syncing := ours && n.Report.Upstream == a.old.Addr
		guarded := ours && n.Report.Picket != nil && a.t.Guarded()
		stockPrimary := n.Report.Picket == nil && n.Report.Primary
		fenceable := c.usable && !stockPrimary
		if syncing || guarded || fenceable {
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
	if a.plan.Kind == Forced {
		a.out.Warning = a.givenUp(winner)
		a.promote(winner.node)
		return
	}
	source, _ := mostAdvanced(a.assessment.ranked, usable)
	a.waitForLeases(winner.node, func() {
		switch returned := a.returnedSinceChoice(); {
		case returned != nil:
			a.abort(fmt.Errorf("%s came back after the copies were compared, and may hold more", returned.Addr))
		case winner.lacks(source):
			a.level(source, winner.node)
		default:
			a.promote(winner.node)
		}
	})
}

// returnedSinceChoice finds a node that is in sync, and answers only since the choice.
func (a *Attempt) returnedSinceChoice() *Node {
	for _, n := range a.t.nodes {
		wasHeard := slices.ContainsFunc(a.assessment.ranked, func(c Candidate) bool { return c.node == n && c.reachable })
		if n.answers() && n.inSync() && !wasHeard {
			return n
		}
	}
	return nil
}

// givenUp says what FORCE may lose; empty if nothing.
func (a *Attempt) givenUp(winner Candidate) string {
	var losses []string
	for _, n := range a.t.nodes {
		i := slices.IndexFunc(a.assessment.ranked, func(c Candidate) bool { return c.node == n && c.usable })
		switch {
		case n == winner.node:
		case i < 0 && (n.inSync() || n.hint.Member != ""):
			losses = append(losses, "whatever only "+n.Addr+" holds, which could not be compared")
		case i >= 0 && winner.lacks(a.assessment.ranked[i]):
			losses = append(losses, "writes that "+n.Addr+" holds")
		}
	}
	if len(losses) == 0 {
		return ""
	}
	return fmt.Sprintf("FORCE promotes %s, and gives up %s", winner.Addr, strings.Join(losses, ", and "))
}

// waitForLeases waits until the old primary, if it is out of reach and writes
// under a lease, has certainly stopped.
func (a *Attempt) waitForLeases(winner *Node, then func()) {
	a.next = then
	fenced := func(n *Node) bool { return a.failed[n.Addr] == nil && a.fencedByUs(n) }
	if winner == a.old || fenced(a.old) {
		// It may have restarted behind a primary that it had replaced, and revived that one's lease.
		r := &a.old.Report
		if up := a.t.Node(r.Upstream); fenced(a.old) && !r.Primary && (up == nil || !fenced(up)) {
			a.waitForLeaseUntil(a.old.ReportedAt.Add(r.Picket.Promise))
		}
		return
	}
	end, bound := a.plan.LeasesEnd, !a.mustBind
	for _, n := range a.t.nodes {
		_, asked := a.originalUpstreams[n]
		neverPromises := n.Report.Picket == nil && asked
		bound = bound || ((fenced(n) || neverPromises) && slices.Contains(a.binding, n.Name()))
		if fenced(n) && n.ReportedAt.Add(n.Report.Picket.Promise).After(end) {
			end = n.ReportedAt.Add(n.Report.Picket.Promise)
		}
	}
	if !bound {
		a.abort(fmt.Errorf("%w: %s may still be writing on the promises of replicas that are out of reach", ErrNoCandidate, a.old.Addr))
		return
	}
	a.waitForLeaseUntil(end)
}

func (a *Attempt) waitForLeaseUntil(end time.Time) {
	if end.After(a.now) {
		a.begin(phaseWaitLease, "%s until the old primary's lease ends", end.Sub(a.now).Round(time.Millisecond))
		a.notUntil = end
	}
}

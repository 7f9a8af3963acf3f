package failover

import (
	"errors"
	"fmt"
	"time"
)

const (
	// catchUpLimit is how long a target gets to come close while writes go on.
	catchUpLimit = 5 * time.Second
	// drainLimit is how long writes may be held for it to close the gap.
	drainLimit = time.Second
	// nearBytes is a gap that a replica closes in about a millisecond.
	nearBytes = 64 << 10
)

// catchUp lets the target come close before any write is held.
func (a *Attempt) catchUp(target *Node) {
	a.begin(phaseCatchUp, "%s is %d bytes behind", target.Addr, a.gap(target))
	// Under heavy writes the gap is never small, so holding all that the
	// primary had one poll ago is close enough too.
	earlier := a.old.Report.Offset
	lost := func() bool {
		return a.failed[target.Addr] != nil || a.failed[a.old.Addr] != nil || !a.old.Report.Primary
	}
	a.await([]*Node{a.old, target}, min(catchUpLimit, a.t.Config.Timeout), func() bool {
		near := a.gap(target) <= nearBytes || target.Report.Offset >= earlier
		earlier = a.old.Report.Offset
		// Offsets say nothing unless they are of one history.
		replicating := target.Report.LinkUp && target.Report.Lineage.ID == a.old.Report.Lineage.ID
		return lost() || (replicating && near)
	}, func(ok bool) {
		if !ok || lost() {
			a.abort(a.lagging(target))
			return
		}
		a.pause(target)
	})
}

func (a *Attempt) gap(target *Node) int64 { return max(a.old.Report.Offset-target.Report.Offset, 0) }

func (a *Attempt) lagging(target *Node) error {
	for _, n := range []*Node{target, a.old} {
		if err := a.failed[n.Addr]; err != nil {
			return fmt.Errorf("%s did not catch up: %s: %w", target.Addr, n.Addr, err)
		}
	}
	return fmt.Errorf("%s did not catch up: it is %d bytes behind", target.Addr, a.gap(target))
}

// pause holds the primary's writes until the target has them all. The pause
// ends by itself, in case this leader dies.
func (a *Attempt) pause(target *Node) {
	a.begin(phasePause, "holding writes on %s", a.old.Addr)
	a.paused = true
	a.send(a.old, Order{Action: Pause, Pause: drainLimit + a.roundLimit()})
	abort := func() { a.abort(a.lagging(target)) }
	a.next = func() {
		switch err := a.failed[a.old.Addr]; {
		case errors.Is(err, ErrDenied):
			a.paused = false
			a.out.Warning = fmt.Sprintf("switching over without a pause, so clients will see errors and, "+
				"before Redis 7.0, the last writes may be lost: %v", err)
			a.handOver(a.old, target, abort)
			return
		case err != nil:
			abort()
			return
		}
		a.begin(phaseDrain, "%d bytes to go", a.gap(target))
		a.awaitLevel(a.old, target, func() { a.handOver(a.old, target, abort) }, abort)
	}
}

func (a *Attempt) awaitLevel(source, target *Node, then, otherwise func()) {
	// The source's offset may creep on with heartbeats; this is what counts.
	goal := *source
	a.await([]*Node{target}, drainLimit, func() bool {
		return a.failed[target.Addr] != nil || levelWith(target, &goal)
	}, func(ok bool) {
		if ok && a.failed[target.Addr] == nil {
			then()
		} else {
			otherwise()
		}
	})
}

// handOver ends from's time as primary, and only then promotes to. A leader
// that dies between the two leaves no primary, which is repaired, rather than two.
func (a *Attempt) handOver(from, to *Node, otherwise func()) {
	a.begin(phaseDemote, "%s", from.Addr)
	// A fenced Picket primary goes on feeding its replicas, as a demoted stock one does.
	order := Order{Action: Demote, Upstream: to.Addr}
	if from.Report.Picket != nil {
		order.Action = Fence
	}
	a.send(from, order)
	runID := from.Report.RunID
	steppedDown := func() bool {
		sameRun := from.Report.RunID == runID // after a restart, its offset is not what it confirmed
		takesWrites := from.Report.Primary && !from.Report.fenced()
		return sameRun && !takesWrites
	}
	finish := func() {
		if a.plan.Kind == Planned && a.t.underQuorum() {
			a.fence(func() { a.confirmTarget(to) })
		} else {
			a.promote(to)
		}
	}
	a.next = func() {
		// The order includes a synced write. If only its reply is late, giving up would leave no primary.
		var patience time.Duration
		if err := a.failed[from.Addr]; err != nil && !errors.Is(err, ErrDenied) {
			patience = lateReplyLimit
		}
		a.await([]*Node{from}, patience, steppedDown, func(ok bool) {
			if !ok {
				otherwise()
				return
			}
			delete(a.failed, from.Addr)
			// Its offset is final only now: the pause may have run out, or been refused.
			a.awaitLevel(from, to, finish, otherwise)
		})
	}
}

// confirmTarget checks, under quorum durability, that the primary that was drained
// had not been overtaken by a leader that we never heard of.
func (a *Attempt) confirmTarget(target *Node) {
	frozen := a.assess()
	ranked := frozen.ranked
	best, _ := mostAdvanced(ranked, usable)
	own, ok := mostAdvanced(ranked, func(c Candidate) bool { return c.node == target && fit(c) })
	err := frozen.wait
	holdsEverything := ok && own.compareData(best) >= 0
	if err == nil && !holdsEverything {
		err = fmt.Errorf("%s could not be fenced, or lacks writes that %s holds", target.Addr, best.Addr)
	}
	if err != nil {
		a.abort(err)
		return
	}
	a.assessment = frozen
	a.promote(target)
}

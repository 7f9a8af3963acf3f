package failover

import (
	"errors"
	"fmt"
	"slices"
)

// promote is the one step that cannot be taken back: if its reply is lost, the
// node may be a primary, so no other is promoted in this epoch.
func (a *Attempt) promote(winner *Node) {
	if a.abortIfRestarted(winner) {
		return
	}
	a.winner = winner
	a.begin(phasePromote, "%s", winner.Addr)
	a.event("+selected-slave", winner)
	a.event("+failover-state-send-slaveof-noone", winner)
	runID := winner.Report.RunID
	order := Order{Action: Promote, RunID: runID}
	switch {
	case a.plan.Kind == Forced:
		order.Action = Seize
	case a.assessment.reform:
		order.Members = a.t.survivors(a.assessment.ranked, winner)
	}
	// A primary that was only held looks the same before and after.
	shows := !winner.Report.Primary || winner.Report.fenced()
	a.send(winner, order)
	a.event("+failover-state-wait-promotion", winner)
	promoted := func() bool { return winner.Report.Primary && winner.Report.RunID == runID }
	a.next = func() {
		err := a.failed[winner.Addr]
		if !shows || !errors.Is(err, errSilent) {
			if err == nil && !promoted() {
				err = errNotPromoted
			}
			a.endPromotion(err)
			return
		}
		// The order includes a synced write. If only its reply is late, giving up would cost a second failover.
		obeyed := func() bool {
			p := winner.Report.Picket
			stock := p == nil
			unfencedByUs := !stock && !p.Fenced && p.Epoch == a.plan.Epoch
			return promoted() && (stock || unfencedByUs)
		}
		hopeless := func() bool { return winner.Health == Down || winner.Report.RunID != runID }
		a.await([]*Node{winner}, lateReplyLimit, func() bool { return obeyed() || hopeless() }, func(bool) {
			if obeyed() && !hopeless() {
				delete(a.failed, winner.Addr)
				err = nil
			}
			a.endPromotion(err)
		})
	}
}

// restartedSinceChoice reports whether n may hold less than when it was compared.
func (a *Attempt) restartedSinceChoice(n *Node) bool {
	return slices.ContainsFunc(a.assessment.ranked, func(c Candidate) bool { return c.node == n && c.runID != n.Report.RunID })
}

func (a *Attempt) abortIfRestarted(n *Node) (aborted bool) {
	if aborted = a.restartedSinceChoice(n); aborted {
		a.abort(fmt.Errorf("%s restarted after the copies were compared", n.Addr))
	}
	return aborted
}

func (a *Attempt) endPromotion(err error) {
	if err != nil {
		a.abort(fmt.Errorf("promoting %s: %w", a.winner.Addr, err))
		return
	}
	a.event("+promoted-slave", a.winner)
	a.out.Promoted = a.winner.Addr
	if a.plan.Kind != Forced {
		a.out.Unclean = a.assessment.unclean
	}
	a.next = a.startRepointing
}

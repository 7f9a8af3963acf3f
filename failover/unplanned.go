package failover

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// quickLevel bounds levelling when the node with the most data could lead
	// instead; patientLevel when giving up would lose its writes.
	quickLevel   = 2 * time.Second
	patientLevel = 30 * time.Second
)

// inspect reads every node afresh: one may just have left the group.
func (a *Attempt) inspect() {
	a.event("+failover-state-select-slave", nil)
	a.begin("inspect", "reading every node")
	for _, n := range a.t.nodes {
		if n.Health != Down && (n != a.old || n.Report.RunID != "") {
			a.give(n, Order{Action: Inspect})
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
		case a.plan.Kind == Forced || a.plan.Kind == Recovery && winner.node == a.old && !a.plan.Again && !a.t.underQuorum():
			a.promote(winner.node)
		default:
			a.fence(a.decide)
		}
	}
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
		if syncing || c.usable && (n.Report.Picket != nil || !n.Report.Primary) {
			a.give(n, Order{Action: Fence, Upstream: n.Addr})
			fenced = append(fenced, n.Addr)
		}
	}
	a.begin("fence", "%s", strings.Join(fenced, ", "))
	a.next = func() {
		// A node that turned up since was not fenced, and one that restarted no longer is.
		for _, n := range a.t.nodes {
			p := n.Report.Picket
			if _, asked := a.homes[n]; a.failed[n.Addr] == nil && p != nil && (!asked || !p.Fenced || p.Epoch != a.plan.Epoch) {
				a.failed[n.Addr] = errNotFenced
			}
		}
		then()
	}
}

func (a *Attempt) decide() {
	winner, err := a.choose()
	if err != nil {
		a.abort(err)
		return
	}
	a.begin("choose", "%s, at priority %d and offset %d", winner.Addr, winner.Priority, winner.Offset)
	source, _ := mostAdvanced(a.ranking, usable)
	a.outlastLeases(winner.node, func() {
		if winner.lacks(source) {
			a.level(source, winner.node)
		} else {
			a.promote(winner.node)
		}
	})
}

// outlastLeases waits until the old primary, if it is out of reach and writes
// under a lease, has certainly stopped.
func (a *Attempt) outlastLeases(winner *Node, then func()) {
	a.next = then
	if winner == a.old || a.old.Report.fenced() && a.failed[a.old.Addr] == nil {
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
		a.begin("wait-lease", "%s until the old primary's lease ends", end.Sub(a.now).Round(time.Millisecond))
		a.notUntil = end
	}
}

// level brings the winner the writes that only source holds. Source becomes a
// primary that takes no writes and is not announced. Every replica follows it
// before the winner is promoted, since a node remembers only one earlier lineage.
func (a *Attempt) level(source Candidate, winner *Node) {
	limit := quickLevel
	if !fit(source) {
		limit = max(min(patientLevel, a.t.Config.Timeout/2), quickLevel)
	}
	from := source.node
	a.begin("level", "%s lacks writes that %s holds", winner.Addr, from.Addr)
	var followers []*Node
	for _, c := range a.ranking {
		if c.usable && c.node != from {
			followers = append(followers, c.node)
		}
	}
	// Were source to restart with less, the winner would be level with nothing.
	runID := from.Report.RunID
	caughtUp := func(n *Node) bool {
		return from.Report.RunID == runID && a.failed[n.Addr] == nil && levelWith(n, from)
	}
	giveUp := func() { a.keepMostAdvanced(source, runID, winner) }
	hopeless := func() bool {
		return from.Health == Down || winner.Health == Down || from.Report.RunID != runID ||
			fit(source) && winner.Report.FullSync
	}
	a.give(from, Order{Action: Hold, Pause: limit + 3*a.roundLimit()})
	a.next = func() {
		if a.failed[from.Addr] != nil {
			giveUp()
			return
		}
		for _, n := range followers {
			a.follow(n, from.Addr)
		}
		a.next = func() {
			a.await(append(followers, from), limit, func() bool {
				return hopeless() || caughtUp(winner) && !slices.ContainsFunc(followers, func(n *Node) bool {
					return n.answers() && !n.Report.FullSync && n.Report.Lineage.ID != from.Report.Lineage.ID
				})
			}, func(bool) {
				if caughtUp(winner) {
					a.handOver(from, winner, giveUp)
				} else {
					giveUp()
				}
			})
		}
	}
}

func levelWith(n, source *Node) bool {
	return n.Report.Lineage.ID == source.Report.Lineage.ID && n.Report.Offset >= source.Report.Offset
}

// keepMostAdvanced is the way out of a levelling that failed.
func (a *Attempt) keepMostAdvanced(source Candidate, runID string, winner *Node) {
	ranked := a.t.Rank()
	best, ok := mostAdvanced(ranked, func(c Candidate) bool {
		_, fenced := a.homes[c.node]
		return fit(c) && fenced && (c.node != source.node || c.node.Report.RunID == runID)
	})
	switch {
	case !ok || a.plan.Target != "" || a.t.underQuorum() && best.compareData(source) < 0:
		a.abort(fmt.Errorf("%s could not be brought level with %s", winner.Addr, source.Addr))
		return
	case best.node != source.node && best.Offset < source.Offset:
		a.out.Warning = fmt.Sprintf("promoting %s without %d bytes of writes that only %s holds",
			best.Addr, source.Offset-best.Offset, source.Addr)
	}
	a.begin("keep", "%s did not catch up in time; %s has the most data of those that may lead", winner.Addr, best.Addr)
	a.promote(best.node)
}

// promote is the one step that cannot be taken back: if its reply is lost, the
// node may be a primary, so no other is promoted in this epoch.
func (a *Attempt) promote(winner *Node) {
	a.winner, a.promoting = winner, true
	a.begin("promote", "%s", winner.Addr)
	a.event("+selected-slave", winner)
	a.event("+failover-state-send-slaveof-noone", winner)
	action, runID := Promote, winner.Report.RunID
	if a.plan.Kind == Forced {
		action = Seize
	}
	// A primary that was only held looks the same before and after.
	shows := !winner.Report.Primary || winner.Report.fenced()
	a.give(winner, Order{Action: action, RunID: runID})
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
			return promoted() && (p == nil || !p.Fenced && p.Epoch == a.plan.Epoch)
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

func (a *Attempt) endPromotion(err error) {
	if err != nil {
		a.abort(fmt.Errorf("promoting %s: %w", a.winner.Addr, err))
		return
	}
	a.event("+promoted-slave", a.winner)
	a.out.Promoted = a.winner.Addr
	a.next = a.startRepointing
}

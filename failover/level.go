package failover

import (
	"fmt"
	"slices"
	"time"
)

const (
	// quickLevel bounds levelling when the node with the most data could lead
	// instead; patientLevel when giving up would lose its writes.
	quickLevel   = 2 * time.Second
	patientLevel = 30 * time.Second
)

// level brings the winner the writes that only source holds. Source becomes a
// primary that takes no writes and is not announced. Every replica follows it
// before the winner is promoted, since a node remembers only one earlier lineage.
func (a *Attempt) level(source Candidate, winner *Node) {
	if a.abortIfRestarted(source.node) {
		return
	}
	limit := quickLevel
	if !fit(source) {
		limit = max(min(patientLevel, a.t.Config.Timeout/2), quickLevel)
	}
	if !fit(source) && !a.mayLose(winner) {
		limit = max(patientLevel, a.t.Config.Timeout) // it may take a full sync
	}
	from := source.node
	a.begin(phaseLevel, "%s lacks writes that %s holds", winner.Addr, from.Addr)
	var followers []*Node
	for _, c := range a.assessment.ranked {
		// Any other copy is overwritten only once the decision is recorded.
		continues := c.kind == known && a.t.tree.Compare(c.node.Report.position(), from.Report.position()).Contained()
		if c.usable && c.node != from && (c.node == winner || continues || c.node.Report.Primary) {
			followers = append(followers, c.node)
		}
	}
	// Were source to restart with less, the winner would be level with nothing.
	runID := from.Report.RunID
	caughtUp := func(n *Node) bool {
		return from.Report.RunID == runID && a.failed[n.Addr] == nil && levelWith(n, from)
	}
	giveUp := func() { a.keepMostAdvanced(source, winner) }
	hopeless := func() bool {
		sourceLost := from.Health == Down || from.Report.RunID != runID
		notWorthFullSync := fit(source) && winner.Report.FullSync // source can lead instead, at once
		return sourceLost || winner.Health == Down || notWorthFullSync
	}
	onOldLineage := func(n *Node) bool {
		return n.answers() && !n.Report.FullSync && n.Report.Lineage.ID != from.Report.Lineage.ID
	}
	a.send(from, Order{Action: Hold, Pause: limit + 3*a.roundLimit()})
	a.next = func() {
		if a.failed[from.Addr] != nil {
			giveUp()
			return
		}
		for _, n := range followers {
			a.follow(n, from.Addr, from.Report.Lineage.ID)
		}
		a.next = func() {
			a.await(append(followers, from), limit, func() bool {
				allFollow := caughtUp(winner) && !slices.ContainsFunc(followers, onOldLineage)
				return allFollow || hopeless()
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
func (a *Attempt) keepMostAdvanced(source Candidate, winner *Node) {
	// Catching up has changed what the nodes report, but not which of them may lead.
	best, ok := mostAdvanced(a.t.assess(Forced, nil).ranked, func(c Candidate) bool {
		wasFit := slices.ContainsFunc(a.assessment.ranked, func(before Candidate) bool { return before.node == c.node && fit(before) })
		_, fenced := a.originalUpstreams[c.node]
		return wasFit && c.usable && a.t.barred(c.node) == "" && fenced && !a.restartedSinceChoice(c.node)
	})
	onlyTargetWanted := a.plan.Target != ""
	losesTooMuch := ok && best.node != source.node && best.lacks(source) && !a.mayLose(best.node)
	switch {
	case !ok || onlyTargetWanted || losesTooMuch:
		a.abort(fmt.Errorf("%s could not be brought level with %s", winner.Addr, source.Addr))
		return
	case best.node != source.node && best.Offset < source.Offset:
		a.out.Warning = fmt.Sprintf("promoting %s without %d bytes of writes that only %s holds",
			best.Addr, source.Offset-best.Offset, source.Addr)
	}
	a.begin(phaseKeep, "%s did not catch up in time; %s has the most data of those that may lead", winner.Addr, best.Addr)
	a.promote(best.node)
}

// mayLose reports whether n may lead without the writes that only another node
// holds: as a replica that is in sync may, where no quorum was promised.
func (a *Attempt) mayLose(n *Node) bool {
	return !a.assessment.quorum && slices.ContainsFunc(a.assessment.ranked, func(c Candidate) bool { return c.node == n && c.trusted })
}

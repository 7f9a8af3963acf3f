package sim

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
)

// hintLag is how long sentinels may take to see that a stock node has a write.
const hintLag = 3 * time.Second

// ledger is the half of the observer that follows the writes.
type ledger struct {
	// committed is what clients have seen under quorum durability.
	committed log
	// confirmed is what WAIT would have confirmed on every replica.
	confirmed log
	// histories holds the data with which each history began, and decided those that were recorded.
	histories map[string]log
	decided   map[string]bool
	// frozen holds, for each epoch, the data of each node that it fenced or demoted.
	frozen   map[uint64][]frozenData
	promoted map[uint64]log
}

type frozenData struct {
	addr, history string
	log           log
}

func newLedger() ledger {
	return ledger{histories: map[string]log{}, decided: map[string]bool{}, frozen: map[uint64][]frozenData{}, promoted: map[uint64]log{}}
}

// replies is a reply reaching a client. Once one has been held for a majority,
// every reply must fit one order of operations.
func (w *world) replies(n *node, r heldReply, held bool) {
	if r.write {
		r.saw[len(r.saw)-1].acknowledged = true
		w.result.Acknowledged++
	}
	if (!held && w.committed == nil) || !w.electionsHold() {
		return
	}
	// What an unclean recovery gave up is due no longer.
	if !r.saw.holds(r.due.common(w.committed)) {
		w.fail("%s answers without writes that were acknowledged before the request", n)
	}
	switch {
	case !held && r.write:
		w.fail("%s acknowledges a write without a majority", n)
	case r.saw.holds(w.committed):
		if r.saw.keys() > w.committed.keys() || w.committed == nil {
			w.committed = r.saw
		}
	case !w.committed.holds(r.saw):
		w.fail("%s shows writes that conflict with acknowledged ones", n)
	}
}

// recoversUncleanly checks that the winner has the best copy that any member has.
func (w *world) recoversUncleanly(winner *node) {
	w.result.Unclean++
	kept := w.committed.common(winner.log)
	for _, n := range w.nodes {
		if n.log.outranks(kept, w.committed) && w.isMember(n) && w.electionsHold() {
			w.fail("an unclean recovery takes %s, although %s has more of the acknowledged writes", winner, n)
		}
		n.acked = n.acked.common(kept)
	}
	if w.committed != nil {
		w.committed = append(log{}, kept...)
	}
}

// isMember does not take the word of a node that was away when it was dropped.
func (w *world) isMember(n *node) bool {
	if n.rules == nil || !n.rules.IsMember() {
		return false
	}
	for _, e := range slices.Backward(w.committed) {
		if e.epochEntry != nil {
			return e.epochEntry.Includes(n.disk.state.NodeID)
		}
	}
	return true
}

func (w *world) checkIntact(n *node) {
	if n.rules.Intact() && n.rules.IsMember() && !n.log.holds(n.acked) && w.electionsHold() {
		w.fail("%s calls itself intact, but lacks committed writes that it acknowledged", n)
	}
}

// overwrites is a full sync replacing a node's data.
func (w *world) overwrites(n *node, with log, setAside bool) {
	if setAside {
		w.result.SetAside++
	}
	acknowledged := func(e *entry) bool { return e.acknowledged }
	if n.rules.Supervised && !setAside && slices.ContainsFunc(n.log[len(n.log.common(with)):], acknowledged) {
		w.fail("%s overwrites acknowledged writes without setting them aside", n)
	}
	// Whatever it sets aside, it must not give up the last live copy of what is promised.
	promised := w.committed
	if w.result.Mode == Leased && !w.forgotHints {
		promised = w.confirmed
	}
	if w.result.Mode >= Leased && w.electionsHold() && !w.byHand && n.log.outranks(with, promised) {
		if !slices.ContainsFunc(w.nodes, func(other *node) bool { return other != n && other.log.holds(promised.common(n.log)) }) {
			w.fail("%s gives up the last copy of promised writes, on no decision", n)
		}
	}
}

// replicated follows each step of a replica.
func (w *world) replicated() {
	everywhere := w.nodes[0].log
	for _, n := range w.nodes {
		if n.down || (n.upstream != nil && !n.linked()) {
			return
		}
		everywhere = everywhere.common(n.log)
	}
	if everywhere.holds(w.confirmed) {
		w.confirmed = everywhere
	}
}

// decides checks a history that a sentinel is the first to store, with what it says of it.
func (w *world) decides(s *sentinel, d group.Durable, said []group.Outward) {
	began, known := w.histories[d.Lineage.ID]
	// What a newcomer takes on sight gives way to the others' record. A decision on it would have an epoch.
	onSight := d.ConfigEpoch == 0 && time.UnixMilli(d.Memory.Began).After(epoch.Add(faultsFrom/2))
	if !known || onSight || w.decided[d.Lineage.ID] {
		return
	}
	w.decided[d.Lineage.ID] = true
	w.checkComparison(d.Memory.Chain)
	report := uncleanReport(said)
	unclean := report != ""
	kept := w.confirmed.common(began)
	due := w.confirmed
	if w.result.Mode < Leased {
		// Only hints can show that a stock node lost something, and they take a moment.
		seenAt := s.knewAt
		if winner := w.node(d.Primary); winner.cutShortAt > 0 {
			seenAt, winner.cutShortAt = min(seenAt, winner.cutShortAt), 0
		}
		for len(due) > 0 && due[len(due)-1].at > seenAt-hintLag {
			due = due[:len(due)-1]
		}
	}
	excused := !w.electionsHold() || w.forgotHints || w.byHand || w.result.Mode == Quorum
	for _, n := range w.nodes {
		justRestored := n.down && w.now-n.restoredAt < downAfter // it had answered with what it held before
		if excused || (justRestored && unclean) || !n.log.outranks(kept, due) {
			continue
		}
		// A reported recovery need not wait for a node that is out of sync, nor rank one that has no position.
		inSync := slices.ContainsFunc(s.stored.Memory.Hints, func(h failover.Hint) bool { return h.Addr == n.addr && h.InSync })
		unplaced := n.lostState && strings.Contains(report, fmt.Sprintf("%s has %d keys and no position", n.addr, n.log.keys()))
		if !unclean || (inSync && !unplaced && w.result.Mode == Leased) {
			w.fail("%s records a history that lacks writes which every node confirmed, and which %s holds", s.id, n)
		}
	}
	w.confirmed = kept
}

func uncleanReport(said []group.Outward) string {
	for _, out := range said {
		for _, e := range out.Events {
			if strings.HasPrefix(e.Payload, view.ProblemUnclean) {
				return e.Payload
			}
		}
	}
	return ""
}

// checkComparison compares every two nodes as a sentinel would, and then by their logs.
func (w *world) checkComparison(chain protocol.Chain) {
	tree := protocol.Tree{Recorded: chain}
	var placed []*node
	for _, n := range w.nodes {
		if !n.down && n.streaming && !n.noPosition {
			placed, tree.Branches = append(placed, n), append(tree.Branches, n.history)
		}
	}
	for _, a := range placed {
		for _, b := range placed {
			if relation := tree.Compare(a.position(), b.position()); relation.Contained() && !b.log.holds(a.log) {
				w.fail("%s is called %s beside %s, which lacks writes of it", a, relation, b)
			}
		}
	}
}

func (w *world) obeys(n *node, o failover.Order) {
	switch {
	case o.Step == failover.RepairStep:
	case o.Action == failover.Promote:
		w.promoted[o.Epoch] = n.log
	case slices.ContainsFunc(w.frozen[o.Epoch], func(f frozenData) bool { return f.addr == n.addr }):
	case (o.Action == failover.Fence || o.Action == failover.Demote) && w.promoted[o.Epoch] == nil:
		w.frozen[o.Epoch] = append(w.frozen[o.Epoch], frozenData{n.addr, n.history.ID, n.log})
	}
	w.checkOneWriter()
}

// records checks that the winner holds what the leader had found on the others.
func (w *world) records(r view.Failover) {
	if r.Outcome != view.OutcomePromoted {
		return
	}
	w.result.Failovers++
	took := func(name string) bool {
		return slices.ContainsFunc(r.Steps, func(s view.Step) bool { return s.Name == name })
	}
	if took("level") && !took("keep") {
		w.result.Levelled++
	}
	if took("warning") || took("keep") || !w.electionsHold() || w.byHand {
		return
	}
	frozen := w.frozen[r.Epoch]
	// Histories that had already diverged cannot all be kept.
	diverged := slices.ContainsFunc(frozen, func(f frozenData) bool { return f.history != frozen[0].history })
	// A winner that was not fenced was a primary already, on a history of its own.
	diverged = diverged || !slices.ContainsFunc(frozen, func(f frozenData) bool { return f.addr == r.To })
	for _, f := range frozen {
		counted := slices.ContainsFunc(r.Candidates, func(c view.Candidate) bool { return c.Addr == f.addr && !unheard.MatchString(c.Reason) })
		mustKeep := counted && !diverged
		if r.Kind == failover.Planned.String() {
			mustKeep = f.addr == r.From
		}
		if mustKeep && !w.promoted[r.Epoch].holds(f.log) {
			w.fail("epoch %d promoted %s without writes that %s held", r.Epoch, r.To, f.addr)
		}
	}
}

// unheard matches the reasons of nodes whose data the leader could not read or trust.
var unheard = regexp.MustCompile("failed an order|does not answer|is down|restart|no position|lost its data|not yet a member")

func (w *world) holdsAllThatWasPromised(primary *node) error {
	if w.electionsHold() && !primary.log.holds(w.committed) {
		return fmt.Errorf("%s lacks acknowledged writes", primary)
	}
	return nil
}

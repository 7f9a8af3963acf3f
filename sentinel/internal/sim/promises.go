package sim

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// promises is the outside observer. It trusts disks and nodes, not what a
// sentinel believes.
type promises struct {
	// votes holds, for each epoch, each sentinel's stored vote.
	votes   map[uint64]map[string]string
	leaders map[uint64]string
	// said holds each sentinel's latest peer state.
	said map[string]wire.PeerState
	// calledDown is when each sentinel last called a primary down.
	calledDown map[string]time.Duration
	// frozen holds, for each epoch, the data of each node that it fenced or demoted.
	frozen     map[uint64][]frozenData
	promoted   map[uint64][]*entry
	durable    []*entry
	lastWrite  int
	killedAt   time.Duration
	overridden bool
}

type frozenData struct {
	addr, lineage string
	log           []*entry
}

func newPromises() promises {
	return promises{
		votes: make(map[uint64]map[string]string), leaders: make(map[uint64]string), said: make(map[string]wire.PeerState),
		calledDown: make(map[string]time.Duration), frozen: make(map[uint64][]frozenData), promoted: make(map[uint64][]*entry),
	}
}

func (w *world) stores(s *sentinel, d group.Durable) {
	if old := s.stored; d.Epoch < old.Epoch || d.VoteEpoch < old.VoteEpoch || d.ConfigEpoch < old.ConfigEpoch {
		w.fail("%s stores epochs that went back: %+v after %+v", s.id, d, old)
	}
	w.votesFor(s, d.VoteEpoch, d.VoteFor)

	moved := 0
	for _, other := range w.sentinels {
		if other == s && d.ConfigEpoch > 0 || other.stored.ConfigEpoch > 0 {
			moved++
		}
	}
	if w.KillOnly && w.result.Overhead == 0 && moved > len(w.sentinels)/2 {
		w.result.Overhead = w.now - w.killedAt - downAfter
	}
}

func (w *world) votesFor(s *sentinel, epoch uint64, candidate string) {
	if w.votes[epoch] == nil {
		w.votes[epoch] = make(map[string]string)
	}
	if earlier, voted := w.votes[epoch][s.id]; voted && earlier != candidate {
		w.fail("%s voted for both %s and %s in epoch %d", s.id, earlier, candidate, epoch)
	}
	w.votes[epoch][s.id] = candidate
}

func (w *world) says(s *sentinel, n wire.PeerState) {
	if last := w.said[s.id]; n.VoteEpoch < last.VoteEpoch || n.ConfigEpoch < last.ConfigEpoch {
		w.fail("%s announces epochs that went back", s.id)
	}
	// A later vote in the same write closes the earlier epoch as well.
	if s.stored.VoteEpoch < n.VoteEpoch {
		w.fail("%s announces a vote in epoch %d that is not on its disk", s.id, n.VoteEpoch)
	}
	w.votesFor(s, n.VoteEpoch, n.VoteFor)
	if w.said[s.id] = n; n.Down {
		w.calledDown[s.id] = w.now
	}
}

func (w *world) publishes(s *sentinel, e group.Event) {
	switch {
	case e.Name == "+try-failover":
		w.result.Campaigns++
	case e.Name == "+problem" && strings.Contains(e.Payload, "goes ahead without one"):
		// An operator's request fell back on FORCE, which gives up the promises below.
		w.overridden = true
	case e.Name == "+odown":
		agree := 1
		for id, at := range w.calledDown {
			if id != s.id && w.now-at < monitor.OpinionLife+5*downAfter { // a pause delays messages
				agree++
			}
		}
		if agree < w.quorum {
			w.fail("%s calls the primary objectively down with %d of a quorum of %d", s.id, agree, w.quorum)
		}
	}
}

func (w *world) orders(s *sentinel, o failover.Order) {
	if o.Step == failover.RepairStep || w.overridden {
		return
	}
	if leader, ok := w.leaders[o.Epoch]; ok && leader != s.id {
		w.fail("epoch %d has two leaders, %s and %s", o.Epoch, leader, s.id)
	}
	w.leaders[o.Epoch] = s.id
	votes := 0
	for _, candidate := range w.votes[o.Epoch] {
		if candidate == s.id {
			votes++
		}
	}
	if needed := max(w.quorum, len(w.sentinels)/2+1); votes < needed {
		w.fail("%s leads epoch %d with %d stored votes of the %d needed", s.id, o.Epoch, votes, needed)
	}
}

func (w *world) obeys(n *node, o failover.Order) {
	switch {
	case o.Step == failover.RepairStep:
	case o.Action == failover.Promote:
		w.promoted[o.Epoch] = n.log
	case slices.ContainsFunc(w.frozen[o.Epoch], func(f frozenData) bool { return f.addr == n.addr }):
	case (o.Action == failover.Fence || o.Action == failover.Demote) && w.promoted[o.Epoch] == nil:
		w.frozen[o.Epoch] = append(w.frozen[o.Epoch], frozenData{n.addr, n.lineage.ID, n.log})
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
	if took("warning") || took("keep") || w.overridden {
		return
	}
	frozen := w.frozen[r.Epoch]
	// Histories that had already diverged cannot all be kept.
	diverged := slices.ContainsFunc(frozen, func(f frozenData) bool { return f.lineage != frozen[0].lineage })
	// A winner that was not fenced was a primary already, on a history of its own.
	diverged = diverged || !slices.ContainsFunc(frozen, func(f frozenData) bool { return f.addr == r.To })
	for _, f := range frozen {
		counted := slices.ContainsFunc(r.Candidates, func(c view.Candidate) bool { return c.Addr == f.addr && !unheard.MatchString(c.Reason) })
		mustKeep := counted && !diverged
		if r.Kind == failover.Planned.String() {
			mustKeep = f.addr == r.From
		}
		if mustKeep && !hasPrefix(w.promoted[r.Epoch], f.log) {
			w.fail("epoch %d promoted %s without writes that %s held", r.Epoch, r.To, f.addr)
		}
	}
}

// unheard matches the reasons of nodes whose data the leader could not read or trust.
var unheard = regexp.MustCompile("failed an order|does not answer|is down|restart")

func hasPrefix(log, prefix []*entry) bool {
	return len(prefix) == 0 || len(log) >= len(prefix) && log[len(prefix)-1] == prefix[len(prefix)-1]
}

// commits is a primary acknowledging its first count entries under quorum durability.
func (w *world) commits(n *node, count int) {
	if !hasPrefix(n.log[:count], w.durable) && !hasPrefix(w.durable, n.log[:count]) {
		w.fail("%s acknowledges writes, but lacks some that were acknowledged before", n)
	}
	if count > len(w.durable) {
		w.result.Acknowledged += count - len(w.durable)
		w.durable = n.log[:count]
	}
}

func (w *world) checkOneWriter() {
	var writer *node
	for _, n := range w.nodes {
		if n.leased() && n.writable() {
			if writer != nil {
				w.fail("%s and %s both hold a lease", writer, n)
			}
			writer = n
		}
	}
}

// converged says what still differs from one primary that everyone names and follows.
func (w *world) converged() error {
	primary := w.named(w.sentinels[0])
	for _, s := range w.sentinels {
		if s.group == nil || w.now < s.resumeAt || w.named(s) != primary {
			return fmt.Errorf("%s does not name %s", s.id, primary)
		}
	}
	if !primary.running() || !primary.writable() || w.now < primary.pausedUntil {
		return fmt.Errorf("%s takes no writes", primary)
	}
	for _, n := range w.nodes {
		root := n
		for range w.nodes {
			if root.linked && root.running() {
				root = root.upstream
			}
		}
		if root != primary {
			return fmt.Errorf("%s does not follow %s", n, primary)
		}
	}
	if !hasPrefix(primary.log, w.durable) {
		return errors.New("the primary lacks acknowledged writes")
	}
	return nil
}

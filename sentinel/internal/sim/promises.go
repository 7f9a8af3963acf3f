package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// This file and keepdata.go are the outside observer. It trusts disks and the
// true logs, never what a sentinel or a node believes. This half checks that
// decisions are unique, and that the group recovers.

type promises struct {
	// votes holds, for each epoch, each identity's stored vote.
	votes     map[uint64]map[string]string
	leaders   map[uint64]string
	primaries map[uint64]string
	// voterSets holds each recorded set of voters, by ballot.
	voterSets map[uint64]string
	// said holds each sentinel's latest peer state.
	said map[string]wire.PeerState
	// calledDown is when each sentinel last called a primary down.
	calledDown map[string]time.Duration
	killedAt   time.Duration
	// dropped lists the ids that a primary has taken out of its quorum.
	dropped []string

	// The conditions of the promises, as docs/guarantees.md states them.
	overridden     bool // FORCE, or a switchover without a majority
	forgotVotes    bool // a sentinel lost votes where nothing can notice
	votersChanged  bool
	forgotHints    bool // a sentinel lost what it knew of the nodes
	byHand         bool
	lostNodeStates int
	newSentinels   int
	wipedSentinels int
}

func newPromises() promises {
	return promises{
		votes: map[uint64]map[string]string{}, leaders: map[uint64]string{}, primaries: map[uint64]string{},
		voterSets: map[uint64]string{}, said: map[string]wire.PeerState{}, calledDown: map[string]time.Duration{},
	}
}

// changeVoters notes a change that only a guarded group is proof against.
func (w *world) changeVoters() {
	w.votersChanged = true
	w.forgotVotes = w.forgotVotes || w.result.Mode < Leased
}

// electionsHold reports whether the conditions for unique decisions are met. A
// quorum of sentinels and a node that all lack the record can found another group.
func (w *world) electionsHold() bool {
	return !w.overridden && !w.forgotVotes && !w.mayBeFoundedAgain()
}

func (w *world) mayBeFoundedAgain() bool { return w.newSentinels >= w.quorum && w.lostNodeStates > 0 }

// mayHaveLostVoters reports whether so many sentinels have lost their files that
// the rest start again from the nodes' copies, whose ballot may not be the last.
func (w *world) mayHaveLostVoters() bool { return w.newSentinels >= w.quorum }

func (w *world) stores(s *sentinel, d group.Durable) {
	old := s.stored
	if d.Epoch < old.Epoch || d.VoteEpoch < old.VoteEpoch || d.ConfigEpoch < old.ConfigEpoch || old.Electorate.Version().After(d.Electorate.Version()) {
		w.fail("%s stores a record that went back: %+v after %+v", s.id, d, old)
	}
	wentBack := d.ConfigEpoch == old.ConfigEpoch && old.Lineage.ID != "" && protocol.Chain(old.Memory.Chain).Replaced(d.Lineage.ID)
	if wentBack && w.result.Mode >= Leased && w.electionsHold() && !w.forgotHints && !w.byHand {
		w.fail("%s goes back to the history %.6s", s.id, d.Lineage.ID)
	}
	w.votesFor(d.Identity, d.VoteEpoch, d.VoteFor)
	if first, ok := w.primaries[d.ConfigEpoch]; ok && first != d.Primary && d.ConfigEpoch > 0 && w.electionsHold() {
		w.fail("epoch %d has two primaries, %s and %s", d.ConfigEpoch, first, d.Primary)
	}
	w.primaries[d.ConfigEpoch] = d.Primary
	if v := d.Electorate; v.Version().Settled && v.Version() != old.Electorate.Version() {
		if first, ok := w.voterSets[v.Ballot]; ok && first != v.String() && w.now > faultsFrom && w.electionsHold() && !w.mayHaveLostVoters() {
			w.fail("ballot %d has two sets of voters, %s and %s", v.Ballot, first, v)
		}
		w.voterSets[v.Ballot] = v.String()
		w.trace("%s stores the voters %s", s.id, v)
	}

	moved := 0
	for _, other := range w.sentinels {
		if (other == s && d.ConfigEpoch > 0) || other.stored.ConfigEpoch > 0 {
			moved++
		}
	}
	if w.KillOnly && w.result.Overhead == 0 && moved > len(w.sentinels)/2 {
		w.result.Overhead = w.now - w.killedAt - downAfter
	}
}

func (w *world) votesFor(identity string, epoch uint64, candidate string) {
	if w.votes[epoch] == nil {
		w.votes[epoch] = make(map[string]string)
	}
	if earlier, voted := w.votes[epoch][identity]; voted && earlier != candidate && !w.forgotVotes {
		w.fail("%s voted for both %s and %s in epoch %d", identity, earlier, candidate, epoch)
	}
	w.votes[epoch][identity] = candidate
}

func (w *world) says(s *sentinel, n wire.PeerState) {
	if last := w.said[s.id]; n.VoteEpoch < last.VoteEpoch || n.ConfigEpoch < last.ConfigEpoch {
		w.fail("%s announces epochs that went back", s.id)
	}
	// A later vote in the same write closes the earlier epoch as well.
	if s.stored.VoteEpoch < n.VoteEpoch || s.stored.Ballot.Epoch < n.Ballot.Epoch {
		w.fail("%s announces a vote that is not on its disk", s.id)
	}
	w.votesFor(n.Identity, n.VoteEpoch, n.VoteFor)
	w.said[s.id] = n
	if n.Down {
		w.calledDown[s.id] = w.now
	}
}

func (w *world) publishes(s *sentinel, e group.Event) {
	switch {
	case e.Name == "+try-failover":
		w.result.Campaigns++
	case e.Name == "+problem" && strings.Contains(e.Payload, "goes ahead without one"):
		if w.result.Mode >= Leased && w.electionsHold() {
			w.fail("%s switches a guarded group over without an election", s.id)
		}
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
	if o.Step == failover.RepairStep || o.Action == failover.Inspect || !w.electionsHold() {
		return
	}
	if leader, ok := w.leaders[o.Epoch]; ok && leader != s.id && w.wipedSentinels <= len(w.sentinels)/2 {
		w.fail("epoch %d has two leaders, %s and %s", o.Epoch, leader, s.id)
	}
	w.leaders[o.Epoch] = s.id
	votes := 0
	for _, candidate := range w.votes[o.Epoch] {
		if candidate == s.id {
			votes++
		}
	}
	needed := w.quorum
	if !w.votersChanged {
		needed = max(needed, (len(w.sentinels)+1)/2)
	}
	if votes < needed {
		w.fail("%s leads epoch %d with %d stored votes of the %d needed", s.id, o.Epoch, votes, needed)
	}
}

func (w *world) checkOneWriter() {
	if w.result.Mode < Leased || !w.electionsHold() {
		return
	}
	var writer *node
	for _, n := range w.nodes {
		if n.writable() {
			if writer != nil {
				w.fail("%s and %s both hold a lease", writer, n)
			}
			writer = n
		}
	}
}

// needsAnOperator reports whether the sentinels have been left without the
// knowledge to recover, in one of the ways that docs/guarantees.md names.
func (w *world) needsAnOperator(primary *node) bool {
	recordIsLost := w.result.Mode < Leased && w.wipedSentinels > len(w.sentinels)/2
	astray := func(s *sentinel) bool { return !s.retired && (w.named(s) != primary || primary.upstream != nil) }
	forgotItsUpstream := primary.fixedConfig && w.result.Mode < Leased && w.forgotHints
	sentOutside := (w.byHand || forgotItsUpstream) && primary.upstream != nil && !w.isKnown(primary.upstream)
	loneVoterIsLost := w.overridden && slices.ContainsFunc(w.sentinels, func(s *sentinel) bool {
		set := s.stored.Electorate.Set
		return len(set) == 1 && set[0].Addr == "" && w.wipedSentinels > 0
	})
	return loneVoterIsLost || sentOutside || (recordIsLost && slices.ContainsFunc(w.sentinels, astray))
}

// converged says what still differs from one primary that everyone names and
// follows, and that has every sentinel for a voter and every node for a member.
func (w *world) converged() error {
	first := w.sentinels[slices.IndexFunc(w.sentinels, func(s *sentinel) bool { return !s.retired })]
	primary := w.named(first)
	if w.needsAnOperator(primary) {
		return nil
	}
	for _, s := range w.sentinels {
		if s.retired {
			continue
		}
		theirs := w.named(s)
		onItsOwn := w.forgotVotes || w.mayBeFoundedAgain() || len(s.stored.Voters)+1 < w.quorum
		namesStranger := func() bool { return !first.supervises(theirs) || first.reports(view.ProblemForeign, theirs) }
		if !s.supervises(primary) && ((w.forgotVotes && w.overridden) || (onItsOwn && namesStranger())) {
			return nil // RESET in a partition, or a config that names a node which has left, has made two groups of it
		}
		if s.group == nil || w.now < s.resumeAt || w.named(s) != primary || s.stored.Lineage.ID != primary.history.ID {
			return fmt.Errorf("%s does not name %s", s.id, primary)
		}
		if v := s.stored.Electorate; w.result.Mode >= Leased && (!v.Includes(s.stored.Identity) || v.Changing()) {
			return fmt.Errorf("%s is not among its settled voters %s", s.id, v)
		}
	}
	if !primary.running() || !primary.writable() || w.now < primary.pausedUntil || (primary.rules != nil && primary.rules.QuorumRefusal() != "") {
		return fmt.Errorf("%s takes no writes", primary)
	}
	known := 0
	for _, n := range w.nodes {
		// RESET forgot it while it was away, or it came back without our history and with replicas that are not ours.
		if !slices.ContainsFunc(w.sentinels, func(s *sentinel) bool { return s.supervises(n) && !s.reports(view.ProblemForeign, n) }) ||
			first.reports(view.ProblemForeign, n) {
			continue
		}
		known++
		root := n
		for range w.nodes {
			if root.linked() && root.running() {
				root = root.upstream
			}
		}
		if root != primary {
			return fmt.Errorf("%s does not follow %s", n, primary)
		}
		if n.rules != nil && !n.rules.Intact() && (n.upstream == nil || n.upstream == primary) && !w.mayBeFoundedAgain() {
			return fmt.Errorf("%s is not intact", n)
		}
	}
	if w.result.Mode == Quorum && known > 1 && !primary.rules.HoldsReplies() && len(primary.replicas()) > known/2 {
		return fmt.Errorf("%s has no quorum", primary)
	}
	return w.holdsAllThatWasPromised(primary)
}

package sim

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/group"
)

// A fault gets a sentinel, a node that is often the primary, and how long to last.
type fault func(w *world, s *sentinel, n *node, lasts time.Duration)

var (
	commonFaults = []fault{
		crashNode, crashNode, crashNode, freezeNode, crashSentinel, pauseSentinel, crashAtAWrite,
		splitAtRandom, splitAtRandom, strandPrimary, loseMessages, lagThenCrash, askToSwitch, askToSwitch,
	}
	// Each run has only a few of these, so that one does not hide what another would find.
	rareFaults = []fault{
		cutPower, cutPower, cutAllPower, cutAllPower, killSuccessor, fillNodeDisk, fillSentinelDisk, failFullSyncs,
		wipeSentinel, wipeMostSentinels, rewindSentinel, addVoter, retireVoter, addReplica, retireReplica,
		resetSome, force, replicaOfByHand,
	}
)

func (w *world) injectFault() {
	if w.now >= faultsUntil {
		return
	}
	s, n := pick(w, w.sentinels), pick(w, w.nodes)
	if w.chance(0.6) {
		n = w.named(s)
	}
	do := pick(w, commonFaults)
	if len(w.rare) > 0 && w.chance(0.45) {
		do = pick(w, w.rare)
	}
	do(w, s, n, 50*time.Millisecond+w.upTo(4*downAfter))
	w.after(w.upTo(2*downAfter), w.injectFault)
}

func (w *world) anyMishap() mishap {
	return pick(w, []mishap{shutdown, shutdown, kill, kill, powerCut, powerCut, oldBackup, lostState, blankDisk})
}

func crashNode(w *world, _ *sentinel, n *node, lasts time.Duration)     { n.crash(w.anyMishap(), lasts) }
func freezeNode(_ *world, _ *sentinel, n *node, lasts time.Duration)    { n.freeze(lasts) }
func crashSentinel(_ *world, s *sentinel, _ *node, lasts time.Duration) { s.crash(lasts) }
func pauseSentinel(_ *world, s *sentinel, _ *node, lasts time.Duration) { s.pause(lasts) }

func crashAtAWrite(w *world, _ *sentinel, _ *node, lasts time.Duration) {
	for _, s := range w.sentinels {
		if w.chance(0.5) {
			s.doom = doom{writes: 1 + w.rand.IntN(3), after: w.chance(0.5), downFor: w.upTo(lasts)}
		}
	}
}

func splitAtRandom(w *world, _ *sentinel, _ *node, lasts time.Duration) {
	w.partition(lasts, func(string) bool { return w.chance(0.35) })
}

// strandPrimary leaves the primary with some replicas and a minority of the sentinels.
func strandPrimary(w *world, s *sentinel, _ *node, lasts time.Duration) {
	primary := w.named(s)
	w.partition(lasts+downAfter, func(addr string) bool {
		return addr == primary.addr || addr == s.addr || (w.node(addr) != nil && w.chance(0.4))
	})
	if len(w.rare) > 0 {
		w.after(downAfter+w.upTo(lasts), func() {
			if w.now < faultsUntil {
				pick(w, w.rare)(w, s, primary, w.upTo(downAfter))
			}
		})
	}
}

func loseMessages(w *world, _ *sentinel, _ *node, lasts time.Duration) {
	w.trace("fault: loss")
	w.loss = 0.3 * w.rand.Float64()
	w.after(lasts, func() { w.loss = 0 })
}

// lagThenCrash lets the replica that would win fall behind, and then ends the primary.
func lagThenCrash(w *world, _ *sentinel, n *node, lasts time.Duration) {
	lagging := pick(w, w.nodes)
	for _, replica := range w.nodes {
		if replica != n && replica.priority == favoured {
			lagging = replica
		}
	}
	w.trace("fault: nothing passes from %s to %s for %s", n, lagging, lasts)
	w.sever(n.addr, lagging.addr, lasts)
	w.after(w.upTo(lasts/2), func() { n.crash(w.anyMishap(), lasts) })
}

func askToSwitch(w *world, s *sentinel, _ *node, _ time.Duration) {
	w.trace("fault: %s is asked to switch over", s.id)
	s.input(group.Switch{})
}

func force(w *world, s *sentinel, _ *node, _ time.Duration) {
	w.trace("fault: %s is asked to switch over with FORCE", s.id)
	w.overridden = true
	s.input(group.Switch{Force: true})
}

func cutPower(w *world, _ *sentinel, _ *node, lasts time.Duration)    { w.cutPower(0.6, lasts) }
func cutAllPower(w *world, _ *sentinel, _ *node, lasts time.Duration) { w.cutPower(1, lasts) }

// cutPower takes a share of all machines down at once. They come back in any order.
func (w *world) cutPower(share float64, lasts time.Duration) {
	for _, n := range w.nodes {
		if w.chance(share) {
			n.crash(pick(w, []mishap{powerCut, powerCut, powerCut, powerCut, blankDisk}), w.upTo(lasts))
		}
	}
	for _, s := range w.sentinels {
		if w.chance(share) {
			s.crash(w.upTo(lasts))
		}
	}
}

// killSuccessor ends the primary, then every node that has gone on without it, and brings the first back first.
func killSuccessor(w *world, s *sentinel, _ *node, _ time.Duration) {
	first := w.named(s)
	first.crash(kill, 5*downAfter)
	w.after(4*downAfter, func() {
		for _, n := range w.nodes {
			n.crash(shutdown, 4*downAfter+w.upTo(downAfter))
		}
	})
}

func fillNodeDisk(w *world, _ *sentinel, n *node, lasts time.Duration) {
	w.trace("fault: the disk of %s is full for %s", n, lasts)
	n.disk.fullUntil = w.now + lasts
}

func fillSentinelDisk(w *world, s *sentinel, _ *node, lasts time.Duration) {
	w.trace("fault: the disk of %s is full for %s", s.id, lasts)
	s.fullUntil = w.now + lasts
}

// failFullSyncs makes a stock replica need a full sync that it cannot load, and then ends the primary.
func failFullSyncs(w *world, s *sentinel, _ *node, lasts time.Duration) {
	w.trace("fault: full syncs fail for %s", lasts)
	w.failSyncs = w.now + lasts
	primary, replica := w.named(s), pick(w, w.nodes)
	if replica.rules == nil && replica.linked() {
		replica.unlink()
		replica.noPosition = true
		w.after(2*fullSyncTime, func() { primary.crash(kill, lasts) })
	}
}

func wipeSentinel(w *world, s *sentinel, _ *node, lasts time.Duration) {
	s.crash(w.upTo(lasts))
	s.wipe()
}

func wipeMostSentinels(w *world, _ *sentinel, n *node, lasts time.Duration) {
	for _, s := range w.sentinels {
		if w.chance(0.8) {
			wipeSentinel(w, s, n, lasts)
		}
	}
}

// rewindSentinel restores an old state file. No sentinel can tell, so it may vote twice.
func rewindSentinel(w *world, s *sentinel, _ *node, lasts time.Duration) {
	s.crash(lasts)
	if s.backup.Identity != "" && s.backup.Identity == s.stored.Identity {
		w.trace("fault: %s gets an old state file", s.id)
		w.forgotVotes = w.forgotVotes || s.backup.VoteEpoch != s.stored.VoteEpoch || s.backup.Ballot != s.stored.Ballot ||
			s.backup.ConfigEpoch != s.stored.ConfigEpoch
		if len(s.backup.Voters) != len(s.stored.Voters) {
			w.changeVoters()
		}
		s.stored, w.forgotHints = s.backup, true
		delete(w.said, s.id)
	}
}

func addVoter(w *world, _ *sentinel, _ *node, _ time.Duration) {
	if len(w.sentinels) < 8 {
		s := w.addSentinel()
		w.trace("fault: %s is added", s.id)
		w.changeVoters()
		s.boot()
	}
}

func retireVoter(w *world, s *sentinel, _ *node, _ time.Duration) {
	if len(slices.DeleteFunc(slices.Clone(w.sentinels), func(s *sentinel) bool { return s.retired })) > w.quorum+1 {
		w.trace("fault: %s is retired", s.id)
		s.retired = true
		s.crash(0)
		w.resetAllIn(2 * downAfter)
	}
}

func addReplica(w *world, s *sentinel, n *node, _ time.Duration) {
	if len(w.nodes) < 7 {
		upstream := pick(w, []*node{w.named(s), w.named(s), n})
		w.trace("fault: %s is added behind %s", w.addNode(upstream), upstream)
	}
}

func retireReplica(w *world, _ *sentinel, _ *node, _ time.Duration) {
	if n := pick(w, w.nodes[1:]); n.upstream != nil && !slices.ContainsFunc(w.nodes, func(n *node) bool { return n.retired }) {
		n.crash(shutdown, 0)
		n.retired = true
		w.resetAllIn(downAfter)
	}
}

func (w *world) resetAllIn(d time.Duration) {
	w.after(d, func() {
		for _, s := range w.sentinels {
			w.reset(s)
		}
	})
}

func resetSome(w *world, s *sentinel, _ *node, _ time.Duration) {
	for _, other := range w.sentinels {
		if other == s || w.chance(0.4) {
			w.reset(other)
		}
	}
}

func (w *world) reset(s *sentinel) {
	w.trace("fault: %s is reset", s.id)
	w.changeVoters()
	w.forgotHints = w.forgotHints || w.result.Mode < Leased
	s.input(group.Reset{})
}

func replicaOfByHand(w *world, _ *sentinel, n *node, _ time.Duration) {
	upstream := pick(w, append([]*node{nil}, w.nodes...))
	if n.running() && upstream != n {
		w.trace("fault: %s is told to follow %v", n, upstream)
		w.byHand = true
		n.replicaOf(upstream)
	}
}

func (w *world) killPrimary() {
	w.killedAt = w.now
	w.nodes[0].crash(kill, faultsUntil-w.now)
}

func (w *world) endFaults() {
	w.trace("faults end")
	clear(w.cut)
	w.loss = 0
	for _, s := range w.sentinels {
		s.doom = doom{}
	}
	w.linksChanged()
}

// recall brings back whatever was retired, but is not yet forgotten.
func (w *world) recall() {
	for _, s := range w.sentinels {
		if s.retired && slices.ContainsFunc(w.sentinels, func(other *sentinel) bool { return !other.retired && other.knowsOf(s) }) {
			s.retired = false
			s.boot()
		}
	}
	for _, n := range w.nodes {
		if n.retired && w.isKnown(n) {
			n.retired = false
			n.restart()
		}
	}
}

func (w *world) isKnown(n *node) bool {
	return slices.ContainsFunc(w.sentinels, func(s *sentinel) bool { return s.supervises(n) })
}

func (s *sentinel) supervises(n *node) bool {
	return !s.retired && (s.stored.Primary == n.addr || slices.Contains(s.stored.Replicas, n.addr))
}

func (w *world) node(addr string) *node {
	if i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.addr == addr }); i >= 0 {
		return w.nodes[i]
	}
	return nil
}

// named is the primary that s last gave to clients.
func (w *world) named(s *sentinel) *node { return w.node(s.stored.Primary) }

// act is a client. Most ask a sentinel; some stay with whatever node they have.
func (w *world) act() {
	n := w.named(pick(w, w.sentinels))
	if w.chance(0.25) {
		n = pick(w, w.nodes)
	}
	n.serve(w.chance(0.7))
	w.after(w.upTo(downAfter/8), w.act)
}

package sim

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// sentinel stands in for the event loop, with its disk and its clock.
type sentinel struct {
	w        *world
	id, addr string
	rate     float64 // of its clock

	group *group.Group // nil while it is down
	// run counts its starts, so that nothing of one reaches the next.
	run      int
	wakeAt   time.Duration
	resumeAt time.Duration
	peers    map[string]wire.PeerLink
	links    map[string]*link

	// retired is set while it is meant to stay away for good.
	retired bool
	// knewAt is when it last saw the primary serve, without a restart of its own since.
	knewAt time.Duration

	// backup is an older state file.
	stored, backup group.Durable
	fullUntil      time.Duration
	saving         bool
	// dirty asks for a save. held waits for that, and writing for the one under way.
	dirty, blocked, blockedByWrite bool
	held, writing                  []group.Outward
	doom                           doom
	leaseWithheld                  bool
}

// doom is a crash just before, or just after, a coming write.
type doom struct {
	writes  int
	after   bool
	downFor time.Duration
}

func (w *world) addSentinel() *sentinel {
	s := &sentinel{w: w, addr: fmt.Sprintf("10.0.1.%d:26379", len(w.sentinels)), rate: w.clockRate()}
	s.id = fmt.Sprintf("s%d-%03x", len(w.sentinels), w.rand.IntN(1<<12))
	s.stored.Primary = w.nodes[0].addr
	w.sentinels = append(w.sentinels, s)
	w.newSentinels++
	return s
}

// wipe loses the state file of a sentinel that is down. A configured myid outlives it.
func (s *sentinel) wipe() {
	w := s.w
	w.trace("fault: %s loses its state file", s.id)
	w.changeVoters()
	w.newSentinels++
	w.wipedSentinels++
	w.forgotHints = true
	delete(w.said, s.id)
	if w.chance(0.5) {
		s.id = fmt.Sprintf("%.2s-%03x", s.id, w.rand.IntN(1<<12))
	}
	s.stored = group.Durable{}
	s.stored.Primary = w.nodes[0].addr
}

func (s *sentinel) reports(code string, n *node) bool {
	return s.group != nil && slices.ContainsFunc(s.group.Snapshot().Problems, func(p view.Problem) bool { return p.Code == code && p.Subject == n.addr && !p.Past })
}

func (s *sentinel) knowsOf(other *sentinel) bool {
	return slices.ContainsFunc(slices.Concat(s.stored.Electorate.Set, s.stored.Electorate.Previous), func(v protocol.Voter) bool { return v.Addr == other.addr }) ||
		slices.ContainsFunc(s.stored.Voters, func(v group.Voter) bool { return v.Addr == other.addr })
}

var epoch = time.Unix(1_000_000_000, 0)

func (s *sentinel) clock() time.Time { return epoch.Add(time.Duration(float64(s.w.now) * s.rate)) }

func (s *sentinel) Peer(addr string) wire.PeerLink { return s.peers[addr] }
func (s *sentinel) Resolve(string) (string, error) { return "", nil }
func (s *sentinel) Claimed(_, _ string) bool       { return false }
func (s *sentinel) Broken() string                 { return "" }
func (s *sentinel) Load() group.Load               { return s.w.load }

func (s *sentinel) boot() {
	if s.group != nil || s.retired {
		return
	}
	s.knewAt = 0
	s.run++
	s.peers, s.links, s.wakeAt = make(map[string]wire.PeerLink), make(map[string]*link), 0
	s.saving, s.dirty, s.blocked, s.blockedByWrite, s.held, s.writing = false, false, false, false, nil, nil
	s.group = group.New(s.clock(), group.Options{
		Name: "g", Self: s.id, Identity: s.id + "." + s.w.newID()[:6], World: s, Durable: s.stored,
		Settings: group.Settings{
			Quorum: s.w.quorum, DownAfter: downAfter, FailoverTimeout: 10 * time.Second, ParallelSyncs: 1,
			RestartProtection: true, QuorumDurability: s.w.result.Mode == Quorum,
		},
	})
	s.w.checkRestored(s)
	s.input(group.Tick{})
	for _, other := range s.w.sentinels {
		s.w.after(s.w.RoundTrip+s.w.upTo(downAfter/4), other.checkLinks)
	}
}

func (s *sentinel) crash(lasts time.Duration) {
	if s.group != nil {
		s.w.trace("fault: %s crashes for %s", s.id, lasts)
		s.group, s.resumeAt = nil, 0
		s.run++
		s.w.after(lasts, s.boot)
		s.w.linksChanged()
	}
}

func (s *sentinel) pause(lasts time.Duration) {
	s.w.trace("fault: %s pauses for %s", s.id, lasts)
	s.resumeAt = s.w.now + lasts
	s.w.linksChanged()
	s.w.after(lasts, s.w.linksChanged)
}

// after runs do when this run of the process next gets to, no sooner than d from now.
func (s *sentinel) after(d time.Duration, do func()) {
	run := s.run
	s.w.after(d, func() {
		switch {
		case s.run != run:
		case s.w.now < s.resumeAt:
			s.after(s.resumeAt-s.w.now, do)
		default:
			do()
		}
	})
}

func (s *sentinel) checkLinks() {
	if s.group == nil {
		return
	}
	for _, other := range s.w.sentinels {
		l := s.peers[other.addr]
		up := other.group != nil && s.w.now >= other.resumeAt && s.w.connected(s.addr, other.addr)
		if up {
			l = wire.PeerLink{ID: other.id, Reachable: true, LastOK: s.clock(), RoundTrip: s.w.RoundTrip}
		} else if l.Reachable {
			l.Reachable, l.SilentSince, l.LastOK = false, s.clock(), s.clock()
		}
		s.peers[other.addr] = l
	}
	s.input(group.Tick{})
}

func (s *sentinel) input(in wire.Input) {
	if s.group == nil {
		return
	}
	if s.w.now < s.resumeAt {
		s.after(0, func() { s.input(in) })
		return
	}
	now := s.clock()
	ready := s.group.Step(now, in)
	s.dirty, s.blocked = s.dirty || ready.Save, s.blocked || ready.Sync
	for _, probe := range ready.Probes {
		// As in the event loop, a lease waits for what it rests on to be on disk.
		if probe.Lease != nil && (s.blocked || s.blockedByWrite) {
			probe.Lease.Length, s.leaseWithheld = 0, true
		}
		s.w.checkGrant(s, probe.Lease)
		s.link(probe.Node).probe(probe)
	}
	if result, ok := in.(wire.ProbeResult); ok && result.Info != nil && result.Info.Report.Lineage.ID == s.stored.Lineage.ID && result.Info.Report.Primary {
		s.knewAt = s.w.now
	}
	switch {
	case ready.Empty():
	case s.blocked:
		s.held = append(s.held, ready.Outward)
	case s.blockedByWrite:
		s.writing = append(s.writing, ready.Outward)
	default:
		s.release(&ready.Outward)
	}
	s.save()
	s.wakeIn(time.Duration(float64(ready.Wake.Sub(now))/s.rate) + time.Microsecond)
}

func (s *sentinel) wakeIn(d time.Duration) {
	at := s.w.now + d
	if s.wakeAt != 0 && s.wakeAt <= at {
		return
	}
	s.wakeAt = at
	s.after(d, func() {
		if s.wakeAt == at {
			s.wakeAt = 0
			s.input(group.Tick{})
		}
	})
}

func (s *sentinel) save() {
	if s.saving || !s.dirty {
		return
	}
	state := s.group.Durable()
	s.saving, s.dirty = true, false
	s.blockedByWrite, s.blocked, s.writing, s.held = s.blocked, false, s.held, nil
	s.after(time.Millisecond+s.w.upTo(2*time.Millisecond), func() {
		if s.w.now < s.fullUntil {
			s.failSave()
			return
		}
		s.doom.writes--
		doomed := s.doom.writes == 0
		if !doomed || s.doom.after {
			s.w.stores(s, state)
			s.w.checkConsent(s, state)
			s.w.decides(s, state, s.writing)
			if s.w.chance(0.05) {
				s.backup = s.stored
			}
			s.stored = state
		}
		if doomed {
			s.crash(s.doom.downFor)
			return
		}
		for i := range s.writing {
			s.release(&s.writing[i])
		}
		s.saving, s.blockedByWrite, s.writing = false, false, nil
		s.save()
		if s.leaseWithheld && !s.blockedByWrite {
			s.leaseWithheld = false
			s.input(wire.Reprobe{Node: s.stored.Primary})
		}
	})
}

// failSave drops what waited for the disk, as the event loop does, and tries again later.
func (s *sentinel) failSave() {
	dropped := slices.Concat(s.writing, s.held)
	s.dirty, s.blocked, s.blockedByWrite, s.writing, s.held = true, s.blocked || s.blockedByWrite, false, nil, nil
	for _, out := range dropped {
		s.w.forgotHints = s.w.forgotHints || len(out.Events) > 0 // its report is not with the write that records it
		for _, order := range out.Orders {
			s.after(0, func() { s.input(wire.OrderResult{Order: order, Err: errDiskFull}) })
		}
	}
	s.after(downAfter/4, func() {
		s.saving = false
		s.save()
	})
}

func (s *sentinel) release(out *group.Outward) {
	w := s.w
	for _, e := range out.Events {
		if w.Trace != nil && !strings.Contains(e.Name, "role-change") {
			w.trace("%s %s %s", s.id, e.Name, e.Payload)
		}
		w.publishes(s, e)
	}
	for _, r := range out.Records {
		w.records(r)
		w.checkForced(r)
	}
	for _, message := range out.PeerStates {
		w.says(s, message.State)
		for _, to := range w.sentinels {
			if to.addr == message.To {
				s.send(to, message.State)
			}
		}
	}
	for _, order := range out.Orders {
		w.orders(s, order)
		s.link(order.Node).order(order)
	}
	if out.Gossip != nil {
		w.says(s, *out.Gossip)
		// It may take any route, and arrive long after the messages that followed it.
		peerState, to := *out.Gossip, pick(w, w.sentinels)
		w.after(w.upTo(downAfter/2), func() { to.input(wire.PeerStateReceived{Addr: s.addr, State: peerState}) })
	}
	if len(out.HelloTo) > 0 {
		s.sendHello(out.Hello, w.node(pick(w, out.HelloTo)))
	}
}

func (s *sentinel) send(to *sentinel, peerState wire.PeerState) {
	w := s.w
	if !w.passes(s.addr, to.addr) || w.chance(w.loss) {
		return
	}
	if w.VoteForAll && peerState.VoteFor != "" && peerState.VoteFor != s.id {
		peerState.VoteFor = to.id
	}
	to.after(w.delay(), func() { to.input(wire.PeerStateReceived{Addr: s.addr, State: peerState}) })
}

func (s *sentinel) sendHello(hello wire.Hello, via *node) {
	hello.Addr = s.addr
	if !via.running() || !s.w.connected(s.addr, via.addr) {
		return
	}
	if via.upstream == nil && (via.rules == nil || via.rules.Leading()) && s.w.now >= via.pausedUntil {
		via.append(&entry{}) // PUBLISH is replicated
	}
	for _, to := range s.w.sentinels {
		if to != s && to.links[via.addr] != nil && s.w.passes(via.addr, to.addr) {
			to.after(2*s.w.delay(), func() { to.input(wire.HelloReceived{Hello: hello, Via: via.addr}) })
		}
	}
}

package sim

import (
	"fmt"
	"strings"
	"time"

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

	stored group.Durable
	saving bool
	// dirty asks for a save. held waits for that, and writing for the one under way.
	dirty, blocked, blockedByWrite bool
	held, writing                  []group.Outward
	doom                           doom
}

// doom is a crash just before, or just after, a coming write.
type doom struct {
	writes  int
	after   bool
	downFor time.Duration
}

func newSentinel(w *world, i int) *sentinel {
	s := &sentinel{w: w, id: fmt.Sprintf("s%d", i), addr: fmt.Sprintf("10.0.1.%d:26379", i), rate: 0.99 + 0.02*w.rand.Float64()}
	s.id += fmt.Sprintf("-%03x", w.rand.IntN(1<<12))
	s.stored.Primary = w.nodes[0].addr
	return s
}

var epoch = time.Unix(1_000_000_000, 0)

func (s *sentinel) clock() time.Time { return epoch.Add(time.Duration(float64(s.w.now) * s.rate)) }

func (s *sentinel) Peer(addr string) wire.PeerLink { return s.peers[addr] }
func (s *sentinel) Resolve(string) (string, error) { return "", nil }
func (s *sentinel) Claimed(_, _ string) bool       { return false }
func (s *sentinel) Broken() string                 { return "" }
func (s *sentinel) Load() group.Load               { return s.w.load }

func (s *sentinel) boot() {
	s.run++
	s.peers, s.links, s.wakeAt = make(map[string]wire.PeerLink), make(map[string]*link), 0
	s.saving, s.dirty, s.blocked, s.blockedByWrite, s.held, s.writing = false, false, false, false, nil, nil
	s.group = group.New(s.clock(), group.Options{
		Name: "g", Self: s.id, World: s, Durable: s.stored,
		Settings: group.Settings{
			Quorum: s.w.quorum, DownAfter: downAfter, FailoverTimeout: 10 * time.Second, ParallelSyncs: 1,
			RestartProtection: true, QuorumDurability: s.w.result.Mode == Quorum,
		},
	})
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
	for _, probe := range ready.Probes {
		s.link(probe.Node).probe(probe)
	}
	s.dirty, s.blocked = s.dirty || ready.Save, s.blocked || ready.Sync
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
		s.doom.writes--
		doomed := s.doom.writes == 0
		if !doomed || s.doom.after {
			s.w.stores(s, state)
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
	for _, to := range s.w.sentinels {
		if to != s && to.links[via.addr] != nil && s.w.passes(via.addr, to.addr) {
			to.after(2*s.w.delay(), func() { to.input(wire.HelloReceived{Hello: hello, Via: via.addr}) })
		}
	}
}

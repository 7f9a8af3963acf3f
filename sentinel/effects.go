package sentinel

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	// snapshotAge is how stale the times in an otherwise unchanged snapshot may get.
	snapshotAge = 500 * time.Millisecond
	// maxHeld bounds what waits for a disk that hangs.
	maxHeld = 1024
	// crashExit is the exit status of SENTINEL SIMULATE-FAILURE, as in Redis.
	crashExit = 99
)

// held is a step's outward part, waiting for a save.
type held struct {
	save     uint64
	out      group.Outward
	snapshot *view.Group
}

// step gives a group an input, and carries out what it asks for.
func (l *loop) step(w *watched, in wire.Input) {
	now := time.Now()
	ready := w.group.Step(now, in)
	l.timers.set(w, ready.Wake)
	if ready.Members {
		l.syncLinks(w)
	}
	if primary := w.group.Primary(); primary != w.primary {
		l.unclaim(w)
		w.primary, l.primaries[primary] = primary, w
	}
	l.setLoad(w, w.group.Load())
	if ready.Save {
		w.encoded = nil
		l.requestSave(ready.Sync)
	}
	if ready.Sync {
		w.needs = l.nextSave()
	}
	for _, probe := range ready.Probes {
		// A lease rests on the config, which a crash could still take back.
		if probe.Lease != nil && w.needs > l.completed {
			probe.Lease.Length, w.leaseWithheld = 0, true
		}
		if n := w.links[probe.Node]; n != nil {
			n.Probe(probe)
		}
	}
	if w.needs > l.completed {
		l.hold(w, ready)
		return
	}
	var snapshot *view.Group
	if ready.Save || len(ready.Events)+len(ready.Records) > 0 || !routine(in) || now.Sub(w.shownAt) > snapshotAge {
		snapshot = l.snapshot(w)
	}
	l.release(w, &ready.Outward, snapshot)
}

// routine inputs change nothing that a client sees but times, unless they cause an event.
func routine(in wire.Input) bool {
	switch in := in.(type) {
	case group.Tick, wire.HelloReceived:
		return true
	case wire.ProbeResult:
		return in.Result == monitor.Valid && in.Info == nil
	}
	return false
}

func (l *loop) hold(w *watched, ready group.Ready) {
	if ready.Empty() && !ready.Sync {
		return
	}
	if len(w.held) == 0 {
		l.waiting = append(l.waiting, w)
	}
	w.held = append(w.held, held{w.needs, ready.Outward, l.snapshot(w)})
	if len(w.held) > maxHeld {
		l.giveUp(w, errSlowDisk)
	}
}

// flush releases what waited for the saves that have completed, and reports
// whether anything still waits.
func (l *loop) flush(w *watched) bool {
	for len(w.held) > 0 && w.held[0].save <= l.completed {
		h := w.held[0]
		w.held = w.held[1:]
		l.release(w, &h.out, h.snapshot)
	}
	if len(w.held) == 0 {
		w.held = nil
		if w.leaseWithheld {
			w.leaseWithheld = false
			l.later(w, wire.Reprobe{Node: w.primary})
		}
	}
	return w.held != nil
}

// giveUp drops what must not leave while the state is not on disk. Clients
// still get events, and the newest primary that we know of.
func (l *loop) giveUp(w *watched, err error) {
	dropped := w.held
	w.held = nil
	for _, h := range dropped {
		for _, a := range h.out.Answers {
			l.answer(group.Answer{Ticket: a.Ticket, Err: err})
		}
		l.release(w, &group.Outward{Events: h.out.Events, Moves: h.out.Moves, Records: h.out.Records}, h.snapshot)
		for _, order := range h.out.Orders {
			l.later(w, wire.OrderResult{Order: order, Err: err})
		}
	}
}

// later queues an input from the loop itself, which must never wait for its own inbox.
func (l *loop) later(w *watched, in wire.Input) {
	l.s.running.Go(func() { l.post(w.name, in) })
}

// release carries out a step's outward part. The snapshot goes first, so that
// a client that hears of a switch and asks gets the new primary.
func (l *loop) release(w *watched, out *group.Outward, snapshot *view.Group) {
	s := l.s
	for _, r := range out.Records {
		s.record(r)
		s.gossip.Record(r)
	}
	if snapshot != nil {
		l.publishSnapshot(w, snapshot)
	}
	for _, e := range out.Events {
		l.event(w, e.Name, e.Payload)
	}
	for _, move := range out.Moves {
		l.reconfigureClients(w, move)
	}
	for _, a := range out.Answers {
		l.answer(a)
	}
	l.crashIfAsked(out.Passed)
	for _, message := range out.PeerStates {
		s.peers.SendState(message.To, message.State)
	}
	for _, order := range out.Orders {
		if n := w.links[order.Node]; n != nil {
			if err := n.Order(order); err != nil {
				l.later(w, wire.OrderResult{Order: order, Err: err})
			}
		}
	}
	for _, query := range out.DownQueries {
		s.peers.SendDownQuery(w.name, query)
	}
	for _, addr := range out.HelloPeers {
		s.peers.Hello(addr, out.Hello)
	}
	for _, addr := range out.HelloTo {
		if n := w.links[addr]; n != nil {
			n.Hello(out.Hello)
		}
	}
	if out.Gossip != nil {
		w.peerState.Store(out.Gossip)
		s.gossip.Spread(*out.Gossip)
	}
}

func (l *loop) crashIfAsked(passed []string) {
	points := l.s.crashPoints.Load()
	for _, point := range passed {
		if points != nil && slices.Contains(*points, point) {
			l.s.log.Warn("exiting, as SENTINEL SIMULATE-FAILURE asked", "point", point)
			time.Sleep(replyGrace)
			l.s.log.Flush()
			os.Exit(crashExit)
		}
	}
}

// replyGrace lets the reply to the command that led to a simulated crash leave first.
const replyGrace = 20 * time.Millisecond

func (l *loop) event(w *watched, name, payload string) {
	l.s.publish(name, payload, w.settings.NotificationScript)
}

func (l *loop) reconfigureClients(w *watched, move group.Move) {
	if script := w.settings.ClientReconfigScript; script != "" {
		role := "observer"
		if move.Leader {
			role = "leader"
		}
		from, to := splitAddr(move.From), splitAddr(move.To)
		l.s.scripts.Enqueue(script, w.name, role, "start", from.Host, strconv.Itoa(from.Port), to.Host, strconv.Itoa(to.Port))
	}
}

// publish logs an event, tells subscribers, and runs script if the event is one that does.
func (s *Sentinel) publish(name, payload, script string) {
	i := slices.IndexFunc(view.Events, func(e view.EventKind) bool { return e.Name == name })
	notifies := i >= 0 && view.Events[i].Notifies
	level := slog.LevelInfo
	if notifies || name == "+problem" {
		level = slog.LevelWarn
	}
	// Redis's own wording, which people's log alerts match.
	s.log.Log(context.Background(), level, name+" "+payload)
	s.server.Post(name, payload)
	if notifies && script != "" {
		s.scripts.Enqueue(script, name, payload)
	}
}

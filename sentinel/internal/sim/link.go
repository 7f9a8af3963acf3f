package sim

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const linkTimeout = time.Second

var errNoReply = errors.New("no reply")

// link is a sentinel's connection to a node: one exchange at a time.
type link struct {
	s     *sentinel
	n     *node
	busy  bool
	queue []exchange
	// runID is that of the process on the other end; empty if not connected.
	runID string
}

type exchange struct {
	queuedAt time.Duration
	// serve runs on the node; fail gives the input for an exchange without a reply.
	serve func(fresh bool) wire.Input
	fail  func(monitor.Result) wire.Input
}

func (s *sentinel) link(addr string) *link {
	if s.links[addr] == nil {
		s.links[addr] = &link{s: s, n: s.w.node(addr)}
	}
	return s.links[addr]
}

func (l *link) probe(p wire.Probe) {
	l.enqueue(exchange{
		serve: func(fresh bool) wire.Input {
			out := wire.ProbeResult{Probe: p, Pong: true}
			if p.Lease != nil && l.n.rules != nil {
				out.Token = l.n.grant(l.s.id, *p.Lease)
			}
			if p.Info || fresh {
				out.Info = l.n.info()
			}
			return out
		},
		fail: func(result monitor.Result) wire.Input { return wire.ProbeResult{Probe: p, Result: result} },
	})
}

func (l *link) order(o failover.Order) {
	l.enqueue(exchange{
		queuedAt: l.s.w.now,
		serve: func(bool) wire.Input {
			err := l.n.obey(o)
			if o.Action != failover.Inspect && o.Action != failover.StoreRecord {
				l.s.w.trace("%s -> %s: %s %s %.6q (%d.%d): %v", l.s.id, l.n, o.Action, o.Upstream, o.Members, o.Epoch, o.Step, err)
			}
			return wire.OrderResult{Order: o, Info: l.n.info(), Err: err}
		},
		fail: func(monitor.Result) wire.Input { return wire.OrderResult{Order: o, Err: errNoReply} },
	})
}

func (l *link) enqueue(e exchange) {
	l.queue = append(l.queue, e)
	l.next()
}

func (l *link) next() {
	if l.busy || len(l.queue) == 0 {
		return
	}
	e, s, w := l.queue[0], l.s, l.s.w
	l.busy, l.queue = true, l.queue[1:]
	deadline := w.now + linkTimeout
	finish := func(in wire.Input, d time.Duration) {
		s.after(d, func() {
			l.busy = false
			s.input(in)
			l.next()
		})
	}
	fail := func(result monitor.Result, d time.Duration) {
		l.runID = ""
		finish(e.fail(result), d)
	}
	var arrive func()
	arrive = func() {
		switch n := l.n; {
		case !w.passes(s.addr, n.addr) || l.runID == "" && !w.passes(n.addr, s.addr):
			fail(monitor.Lost, deadline-w.now)
		case n.down:
			fail(monitor.Refused, w.delay())
		case n.resumeAt > deadline:
			// The request waits in the frozen node's socket, and runs when it wakes.
			if runID := l.runID; runID != "" {
				w.at(n.resumeAt, func() {
					if n.running() && n.runID == runID {
						e.serve(false)
					}
				})
			}
			fail(monitor.Lost, deadline-w.now)
		case n.resumeAt > w.now:
			w.at(n.resumeAt, arrive)
		default:
			reply := e.serve(l.runID != n.runID)
			if l.runID = n.runID; w.passes(n.addr, s.addr) {
				finish(reply, w.delay())
			} else {
				fail(monitor.Lost, deadline-w.now)
			}
		}
	}
	if e.queuedAt != 0 && w.now-e.queuedAt > linkTimeout {
		finish(e.fail(monitor.Lost), 0)
		return
	}
	w.after(w.delay(), arrive)
}

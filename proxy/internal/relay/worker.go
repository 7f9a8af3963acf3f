package relay

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/picket-ha/picket/proxy/internal/route"
)

const (
	sweepPeriod = 250 * time.Millisecond
	// idleLimit is how long a link with nothing to do stays open.
	idleLimit = time.Minute
	// deposedLimit is how long a node that is no longer in use may keep requests
	// waiting. In a switchover it refuses them far sooner; a dead one never does.
	deposedLimit = 3 * time.Second
	// The pause before held requests are tried again doubles between these.
	firstRetry, longestRetry = time.Millisecond, 64 * time.Millisecond
	maxSpareRequests         = 8192
)

var (
	errUnused  = errors.New("the link is no longer needed")
	errDeposed = errors.New("it is no longer in use")
)

// A worker serves some of the clients, over links of its own.
type worker struct {
	proxy *Proxy

	mu     sync.Mutex
	routes *route.Map
	// generation counts the changes in which link a request would take.
	generation int
	sessions   map[*session]struct{}
	links      map[*link]struct{}
	shared     pool
	// held holds the sessions that wait for a route, or to try again.
	held     map[*session]struct{}
	retrying bool
	// trackers holds the sessions that have CLIENT TRACKING on.
	trackers map[*session]struct{}
	// probed holds, by node, the time until it may be probed again.
	probed map[string]time.Duration

	due, spareDue []*outlet
	spare         []*request
	requests      uint64
}

func newWorker(p *Proxy) *worker {
	return &worker{
		proxy: p, routes: route.Unknown(), shared: pool{},
		sessions: map[*session]struct{}{}, links: map[*link]struct{}{}, held: map[*session]struct{}{},
		trackers: map[*session]struct{}{}, probed: map[string]time.Duration{},
	}
}

// unlock releases the lock, and writes what was sent under it.
func (w *worker) unlock() {
	due := w.due
	if len(due) == 0 {
		w.mu.Unlock()
		return
	}
	w.due, w.spareDue = w.spareDue, nil
	for _, o := range due {
		o.take()
	}
	w.mu.Unlock()
	for _, o := range due {
		o.try()
	}
	w.mu.Lock()
	for _, o := range due {
		o.finish()
	}
	clear(due)
	w.spareDue = due[:0]
	w.mu.Unlock()
}

func (w *worker) do(f func()) {
	w.mu.Lock()
	defer w.unlock()
	f()
}

func (w *worker) reroute(routes *route.Map) {
	before := w.routes
	w.routes = routes
	w.generation++
	for l := range w.links {
		switch {
		case l.subscriber != nil:
			l.subscriber.followHome()
		case !l.usedBy(w.routes) && (l.queue.size == 0 || l.out.conn == nil):
			l.fail(errDeposed)
		case routes.Leads(l.addr) && !before.Leads(l.addr) && !w.proxy.sharded && !l.tracked:
			l.retire() // Redis closed it at the promotion, which may have yet to show
		case l.queue.size > 0 && l.queue.front().blocking && l.usedBy(before):
			l.quiet = 0 // until now its silence meant nothing
		}
		if l.tracked && !l.dead && !l.usedBy(routes) && l.usedBy(before) {
			l.owner.invalidate(invalidateAll) // without waiting for the replies that it owes
		}
	}
	for s := range w.trackers {
		if routes.Layout != before.Layout { // a key may now change on a node that knows nothing of the cache
			s.invalidate(invalidateAll)
		}
		s.coverBroadcast()
	}
	w.resumeHeld()
}

// hold keeps a session from sending until the routes change or a pause has
// passed. All sessions share one pause, and so one dial of a dead node.
func (w *worker) hold(s *session, pause time.Duration) {
	s.held, s.delayed = true, true
	w.held[s] = struct{}{}
	if w.retrying {
		return
	}
	w.retrying = true
	w.proxy.source.Doubt()
	time.AfterFunc(pause, func() {
		w.do(func() {
			w.retrying = false
			w.resumeHeld()
		})
	})
}

func (w *worker) resumeHeld() {
	held := w.held
	w.held = map[*session]struct{}{}
	for s := range held {
		s.held = false
		s.advance()
	}
}

// sweep ends the links that are idle or silent. It counts its own visits and
// reads no clock, so that a pause of this process is not blamed on a node.
func (w *worker) sweep() {
	w.ageProbes()
	for s := range w.trackers {
		s.coverBroadcast()
	}
	for l := range w.links {
		l.quiet += sweepPeriod
		if s := l.subscriber; s != nil && l == s.subscriptions.link {
			s.sweepSubscriber()
		}
		first := l.queue.front()
		switch {
		case first == nil:
			if !l.keepsState() && (l.quiet > idleLimit || !l.usedBy(w.routes)) {
				l.fail(errUnused)
			}
		case !l.usedBy(w.routes) && l.quiet > deposedLimit:
			l.fail(fmt.Errorf("%w, and does not answer", errDeposed))
		case first.blocking && first.session.closed:
			l.fail(errUnused)
		case !first.blocking && l.quiet > w.proxy.ReplyTimeout:
			l.fail(fmt.Errorf("no answer for %v", w.proxy.ReplyTimeout))
		case !first.blocking:
			w.watchStall(l)
		}
	}
}

// shed ends the idle links when there are more than the clients could be using.
func (w *worker) shed() {
	const perSession, base = 3, 256
	if len(w.links) < base+(perSession*len(w.sessions)+1)*len(w.routes.Nodes) {
		return
	}
	for l := range w.links {
		if l.queue.size == 0 && !l.keepsState() {
			l.fail(errUnused)
		}
	}
}

package sentinel

import (
	"container/heap"
	"errors"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/link"
	"github.com/picket-ha/picket/sentinel/internal/state"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	inboxSize = 4096
	// batchSize is how many inputs may be handled before timers and the disk get a turn.
	batchSize = 256
)

var errStopping = errors.New("the sentinel is shutting down")

// envelope is an input for a group, or a function to run on the loop.
type envelope struct {
	name string
	// from is set for what a node's link delivers, which counts only while the link does.
	from  *link.Node
	input any
	call  func()
}

// recorded says that a group's history has grown.
type recorded struct{}

// loop is the event loop, and everything that only it may touch.
type loop struct {
	s     *Sentinel
	inbox chan envelope
	world chan struct{}

	groups   map[string]*watched
	clusters map[string]*cluster
	// primaries maps each primary's address to its group.
	primaries map[string]*watched
	timers    timers
	load      group.Load
	header    state.Header
	// fileConfig is the config as last read from its sources.
	fileConfig *config.Config
	periods    periods
	saver

	tickets    map[uint64]ticket
	lastTicket uint64
}

type ticket struct {
	group  *watched
	answer chan group.Answer
}

func newLoop(s *Sentinel) *loop {
	return &loop{
		s: s, inbox: make(chan envelope, inboxSize), world: make(chan struct{}, 1),
		groups: make(map[string]*watched), primaries: make(map[string]*watched),
		clusters: make(map[string]*cluster), tickets: make(map[uint64]ticket), periods: defaultPeriods(),
		saver: saver{done: make(chan error, 1)},
	}
}

func (l *loop) send(e envelope) bool {
	select {
	case l.inbox <- e: // far cheaper than the select below
		return true
	default:
	}
	select {
	case l.inbox <- e:
		return true
	case <-l.s.life.Done():
		return false
	}
}

// post queues an input for a group. It waits while the inbox is full.
func (l *loop) post(name string, input any) { l.send(envelope{name: name, input: input}) }

// call runs f on the loop, and waits for it.
func (l *loop) call(f func() error) error {
	result := make(chan error, 1)
	l.send(envelope{call: func() { result <- f() }})
	return await(l, result, errStopping)
}

// await gives ifStopped if the sentinel stops first.
func await[T any](l *loop, result <-chan T, ifStopped T) T {
	select {
	case v := <-result:
		return v
	case <-l.s.life.Done():
		return ifStopped
	}
}

// worldChanged makes every group look at its peers and names again.
func (l *loop) worldChanged() {
	select {
	case l.world <- struct{}{}:
	default:
	}
}

func (l *loop) start() {
	for _, w := range l.s.directory.Load().sorted {
		l.launch(w)
	}
	for _, c := range l.s.directory.Load().clusters {
		l.launchCluster(c)
	}
}

func (l *loop) run() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-l.s.life.Done():
			return
		case e := <-l.inbox:
			l.handle(e)
		case err := <-l.done:
			l.saved(err)
		case <-l.world:
			for _, w := range l.groups {
				l.step(w, group.Tick{})
				l.show(w)
			}
		case <-timer.C:
		}
		// Replies that have already arrived go before the deadlines that they meet.
		for range min(len(l.inbox), batchSize) {
			l.handle(<-l.inbox)
		}
		for now := time.Now(); len(l.timers) > 0 && !l.timers[0].wake.After(now) && len(l.inbox) < batchSize; {
			l.step(l.timers[0], group.Tick{})
		}
		wake := l.saveIfDue()
		if len(l.timers) > 0 && l.timers[0].wake.Before(wake) {
			wake = l.timers[0].wake
		}
		timer.Reset(time.Until(wake))
	}
}

func (l *loop) handle(e envelope) {
	if e.call != nil {
		e.call()
		return
	}
	w := l.groups[e.name]
	if w == nil || e.from != nil && w.links[e.from.Addr()] != e.from {
		return
	}
	if input, ok := e.input.(wire.Input); ok {
		l.step(w, input)
	} else {
		l.show(w)
	}
}

// ask gives a group an input that it will answer, and waits for the answer.
func (l *loop) ask(find func() (*watched, error), input func(ticket uint64) wire.Input) group.Answer {
	answer := make(chan group.Answer, 1)
	l.send(envelope{call: func() {
		w, err := find()
		if w == nil {
			answer <- group.Answer{Err: err}
			return
		}
		l.lastTicket++
		l.tickets[l.lastTicket] = ticket{w, answer}
		l.step(w, input(l.lastTicket))
	}})
	return await(l, answer, group.Answer{Err: errStopping})
}

func (l *loop) answer(a group.Answer) {
	if t, ok := l.tickets[a.Ticket]; ok {
		delete(l.tickets, a.Ticket)
		t.answer <- a
	}
}

// The loop is each group's World.

func (l *loop) Peer(addr string) wire.PeerLink { return l.s.peers.Status(addr) }

func (l *loop) Resolve(host string) (string, error) { return l.s.network.Resolver.Resolve(host) }

func (l *loop) Claimed(name, addr string) bool {
	w := l.primaries[addr]
	return w != nil && w.name != name
}

func (l *loop) Broken() string {
	if broken := l.s.disk.broken.Load(); broken != nil {
		return *broken
	}
	return ""
}

func (l *loop) Load() group.Load { return l.load }

// timers is a heap of the groups, by wake time.
type timers []*watched

func (t timers) Len() int           { return len(t) }
func (t timers) Less(i, j int) bool { return t[i].wake.Before(t[j].wake) }
func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timer, t[j].timer = i, j
}

func (t *timers) Push(x any) {
	w := x.(*watched)
	w.timer, *t = len(*t), append(*t, w)
}

func (t *timers) Pop() any {
	last := (*t)[len(*t)-1]
	*t = (*t)[:len(*t)-1]
	return last
}

func (t *timers) set(w *watched, wake time.Time) {
	w.wake = wake
	heap.Fix(t, w.timer)
}

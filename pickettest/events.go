package pickettest

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/inproc"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

// maxEvents is enough for about a thousand failovers. Older events are dropped.
const maxEvents = 50_000

// Event is a message that a sentinel published.
type Event struct {
	// Name is its channel, such as "+switch-master".
	Name string
	// Payload is its text, as Redis Sentinel words it.
	Payload string
	// Sentinel is the address of the sentinel. All three publish some events, such as "+switch-master".
	Sentinel string
	// Time is when it arrived.
	Time time.Time
}

// Events returns what the sentinels have published since Start, in order of arrival.
// The latest may still be on their way, so use [Fleet.AwaitEvent] to wait for one.
func (f *Fleet) Events() []Event {
	f.events.mu.Lock()
	defer f.events.mu.Unlock()
	return slices.Clone(f.events.all)
}

// AwaitEvent returns the first event of that name since the last call of Kill,
// Restart or Switchover began. If there has been none, it waits for one.
func (f *Fleet) AwaitEvent(name string) (event Event) {
	f.t.Helper()
	if !slices.ContainsFunc(view.Events, func(kind view.EventKind) bool { return kind.Name == name }) {
		f.t.Fatalf(`pickettest: no event is named %q; names look like "+switch-master"`, name)
	}
	f.check(inproc.Await(f.ctx, "the event "+name, func(context.Context) (err error) {
		event, err = f.events.find(name)
		return err
	}))
	return event
}

type eventLog struct {
	mu  sync.Mutex
	all []Event
	// sinceFault is how many of them came after the last fault began.
	sinceFault int
	// announced holds, for each sentinel, a text that ends with the last primary that it announced.
	announced map[string]string
}

func (l *eventLog) add(e Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all = append(l.all[max(0, len(l.all)+1-maxEvents):], e)
	l.sinceFault = min(l.sinceFault+1, len(l.all))
	if e.Name == "+switch-master" {
		l.announced[e.Sentinel] = e.Payload
	}
}

// upToDate reports whether every announcement of a primary has arrived, so
// that none of them can pass for an event of the next fault.
func (l *eventLog) upToDate(primary *Node) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, payload := range l.announced {
		if !strings.HasSuffix(payload, " "+hostPort(primary.addr)) {
			return false
		}
	}
	return true
}

func (l *eventLog) mark() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sinceFault = 0
}

func (l *eventLog) find(name string) (Event, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.all[len(l.all)-l.sinceFault:] {
		if e.Name == name {
			return e, nil
		}
	}
	return Event{}, errors.New("no sentinel has published it")
}

func (f *Fleet) recordEvents() error {
	f.events.announced = map[string]string{}
	for _, addr := range f.group.Sentinels {
		f.events.announced[addr] = " " + hostPort(f.nodes[0].addr)
	}
	for _, addr := range f.group.Sentinels {
		conn, err := respclient.Dialer{Timeout: 1000 * time.Hour}.Connect(f.ctx, addr) // it closes with the fleet
		if err != nil {
			return err
		}
		if _, err := conn.Do("PSUBSCRIBE", "*"); err != nil {
			return err
		}
		f.background.Go(func() {
			for message, err := conn.Receive(); err == nil; message, err = conn.Receive() {
				f.events.add(Event{Name: message.Items[2].Str, Payload: message.Items[3].Str, Sentinel: addr, Time: time.Now()})
			}
		})
	}
	return nil
}

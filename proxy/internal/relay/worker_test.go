package relay

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/picket-ha/picket/proxy/internal/route"
)

func TestHowLongASilentNodeIsWaitedFor(t *testing.T) {
	const replyTimeout, never = 10 * time.Second, time.Hour
	for name, test := range map[string]struct {
		blocking         bool
		replacedAt, want time.Duration
	}{
		"a write":                                 {false, never, replyTimeout},
		"a write, in a switchover":                {false, 0, deposedLimit},
		"a write, after a long outage":            {false, 5 * time.Second, 5 * time.Second},
		"a blocked command":                       {true, never, never},
		"a long blocked command, in a switchover": {true, time.Minute, time.Minute + deposedLimit},
	} {
		p := newProxy(Config{ReplyTimeout: replyTimeout, ClientBufferBytes: 1 << 20, Log: slog.New(slog.DiscardHandler)})
		w := p.workers[0]
		w.routes = &route.Map{Nodes: []string{"old"}}
		conn, _ := net.Pipe()
		l := &link{worker: w, endpoint: endpoint{addr: "old"}, out: outlet{worker: w, conn: conn, taken: 1}, cancel: func() {}}
		s := &session{worker: w, pipeline: pipeline{inFlight: 1}}
		l.queue.push(&request{session: s, traits: traits{blocking: test.blocking}})
		w.links[l] = struct{}{}

		w.mu.Lock() // a sweep starts probes, which take it
		var waited time.Duration
		for ; waited < never; waited += sweepPeriod {
			if waited == test.replacedAt {
				w.reroute(&route.Map{Nodes: []string{"new"}})
			}
			if w.sweep(); l.dead {
				break
			}
		}
		w.mu.Unlock()
		if p.running.Wait(); waited != test.want {
			t.Errorf("%s: gave up after %v, want %v", name, waited, test.want)
		}
	}
}

package relay

import (
	"bytes"
	"time"

	"github.com/picket-ha/picket/proxy/internal/frame"
)

// Under quorum durability a primary that has lost its majority holds back the
// replies to what it has run, and to the proxy that looks like any slow node. So
// the proxy tries a read on a new connection, which such a primary refuses.

// probePeriod is how long a link is silent before that, and the time between two tries.
const probePeriod = time.Second

var noMajority = []byte("-NOREPLICAS A majority")

// watchStall is called in each sweep for a link whose node owes a reply.
func (w *worker) watchStall(l *link) {
	switch {
	case l.quiet <= probePeriod || l.out.conn == nil:
	case l.probe:
		l.fail(errUnused)
	case l.stall != "":
		if l.longestWait()+sweepPeriod >= w.proxy.Hold {
			l.fail(errClosed)
		}
	case w.probed[l.addr] == 0:
		w.probed[l.addr] = probePeriod
		w.probe(l.endpoint)
	}
}

func (w *worker) probe(at endpoint) {
	probe := w.open(endpoint{addr: at.addr, identity: at.identity})
	probe.probe = true
	probe.ask(func(reply []byte) {
		probe.fail(errUnused)
		if !bytes.HasPrefix(reply, noMajority) {
			return
		}
		for l := range w.links {
			if first := l.queue.front(); l.addr == at.addr && l.quiet > probePeriod && first != nil && !first.blocking {
				l.stall = string(frame.Text(reply))
			}
		}
		w.generation++ // further requests stay in the proxy, where their fate is certain
	}, "DBSIZE")
}

func (l *link) longestWait() (longest time.Duration) {
	for i := range l.queue.size {
		if r := l.queue.at(i); r.session != nil {
			longest = max(longest, time.Since(r.since))
		}
	}
	return longest
}

func (w *worker) ageProbes() {
	for addr := range w.probed {
		if w.probed[addr] -= sweepPeriod; w.probed[addr] <= 0 {
			delete(w.probed, addr)
		}
	}
}

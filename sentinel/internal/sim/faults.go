package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
)

type network struct {
	// cut holds the directions, from and to, in which nothing passes.
	cut  map[[2]string]bool
	loss float64
}

func (w *world) passes(from, to string) bool { return len(w.cut) == 0 || !w.cut[[2]string{from, to}] }

func (w *world) connected(a, b string) bool { return w.passes(a, b) && w.passes(b, a) }

// delay is one way. Now and then a message is far later than its fellows.
func (w *world) delay() time.Duration {
	if w.loss > 0 && w.chance(0.02) {
		return w.upTo(downAfter / 2)
	}
	return w.RoundTrip*2/5 + w.upTo(w.RoundTrip/10)
}

func (w *world) injectFault() {
	if w.now >= faultsUntil {
		return
	}
	lasts := 50*time.Millisecond + w.upTo(4*downAfter)
	s, n := pick(w, w.sentinels), pick(w, w.nodes)
	if w.chance(0.6) {
		n = w.named(s)
	}
	switch w.rand.IntN(14) {
	case 0, 1, 2:
		n.crash(lasts)
	case 3:
		n.freeze(lasts)
	case 4:
		s.crash(lasts)
	case 5:
		s.pause(lasts)
	case 6:
		for _, s := range w.sentinels {
			if w.chance(0.5) {
				s.doom = doom{writes: 1 + w.rand.IntN(3), after: w.chance(0.5), downFor: w.upTo(lasts)}
			}
		}
	case 7, 8:
		w.partition(lasts)
	case 9:
		w.trace("fault: loss")
		w.loss = 0.3 * w.rand.Float64()
		w.after(lasts, func() { w.loss = 0 })
	case 10, 11:
		// The replica that would win falls behind, and then the primary dies.
		lagging := pick(w, w.nodes)
		for _, replica := range w.nodes {
			if replica != n && replica.priority == favoured {
				lagging = replica
			}
		}
		w.sever(lasts, [][2]string{{n.addr, lagging.addr}})
		w.after(w.upTo(lasts/2), func() { n.crash(lasts) })
	default:
		w.trace("fault: %s is asked to switch over", s.id)
		s.input(group.Switch{})
	}
	w.after(w.upTo(2*downAfter), w.injectFault)
}

func (w *world) partition(lasts time.Duration) {
	var inside, outside []string
	place := func(addr string) {
		if w.chance(0.35) {
			inside = append(inside, addr)
		} else {
			outside = append(outside, addr)
		}
	}
	for _, s := range w.sentinels {
		place(s.addr)
	}
	for _, n := range w.nodes {
		place(n.addr)
	}
	var cuts [][2]string
	outward, inward := w.chance(0.85), w.chance(0.85)
	for _, a := range inside {
		for _, b := range outside {
			if outward {
				cuts = append(cuts, [2]string{a, b})
			}
			if inward {
				cuts = append(cuts, [2]string{b, a})
			}
		}
	}
	w.sever(lasts, cuts)
}

func (w *world) sever(lasts time.Duration, cuts [][2]string) {
	w.trace("fault: cut for %s: %v", lasts, cuts)
	for _, c := range cuts {
		w.cut[c] = true
	}
	w.linksChanged()
	w.after(lasts, func() {
		for _, c := range cuts {
			delete(w.cut, c)
		}
		w.linksChanged()
	})
}

func (w *world) linksChanged() {
	for _, s := range w.sentinels {
		w.after(w.upTo(downAfter), s.checkLinks)
	}
}

func (w *world) killPrimary() {
	w.killedAt = w.now
	w.nodes[0].crash(faultsUntil - w.now)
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

// callOperator covers the one wait that is by design: the primary came back with
// less, and the only copy is on a replica that may not lead. Only if the
// sentinels say exactly that does the operator raise its priority.
func (w *world) callOperator() {
	for _, s := range w.sentinels {
		if s.group == nil {
			continue
		}
		for _, p := range s.group.Snapshot().Problems {
			for _, n := range w.nodes {
				barred := strings.Contains(p.Text, n.addr+" has replica-priority 0")
				if p.Code == view.ProblemNoCandidate && !p.Past && barred && strings.Contains(p.Text, " restarted ") {
					w.trace("the operator lets %s lead", n)
					n.priority = favoured
				}
			}
		}
	}
}

func (w *world) node(addr string) *node {
	if i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.addr == addr }); i >= 0 {
		return w.nodes[i]
	}
	return nil
}

// named is the primary that s last gave to clients.
func (w *world) named(s *sentinel) *node { return w.node(s.stored.Primary) }

// write is a client that asks any sentinel, and can reach any node.
func (w *world) write() {
	w.named(pick(w, w.sentinels)).write()
	w.after(w.upTo(downAfter/8), w.write)
}

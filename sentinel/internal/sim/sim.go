// Package sim runs the real group code of several sentinels over modelled
// nodes, disks, clocks and network, with faults drawn from a seed. It checks
// the product's promises at every step, and a seed replays its run exactly.
package sim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/group"
)

const (
	downAfter = time.Second
	// faultsFrom leaves time to discover each other; settleLimit is how long
	// the fleet gets to converge once the faults end.
	faultsFrom  = 2 * time.Second
	faultsUntil = 10 * time.Second
	settleLimit = 30 * time.Second
)

// Mode is the kind of nodes, and so the promises that are checked.
type Mode int

// The modes.
const (
	Stock  Mode = iota // Redis
	Picket             // Picket nodes, with epochs only
	Leased             // also supervised-by-sentinel
	Quorum             // also durability quorum
)

// Config is a run. Zero values are drawn from the seed.
type Config struct {
	Seed      uint64
	Sentinels int
	// RoundTrip is the longest between two processes.
	RoundTrip time.Duration
	// KillOnly replaces the random faults by one death of the primary, on stock nodes.
	KillOnly bool
	// VoteForAll breaks the vote rule: each voter tells every candidate of an
	// epoch that it has its vote.
	VoteForAll bool
	// Trace, if set, gets the story of the run.
	Trace io.Writer
}

// Result is what happened in a run that broke no promise.
type Result struct {
	Mode Mode
	// Failovers counts the primaries that leaders named; Campaigns, the tries to be one.
	Failovers, Campaigns int
	// Levelled counts the winners that were brought level first.
	Levelled int
	// Acknowledged counts writes.
	Acknowledged int
	// Overhead is, under KillOnly, the time from the death until a majority
	// named a new primary, less down-after.
	Overhead time.Duration
}

type world struct {
	Config
	rand   *rand.Rand
	now    time.Duration
	agenda agenda
	serial uint64
	broken error
	result Result

	quorum int
	// load stands for the sentinels' other groups.
	load      group.Load
	sentinels []*sentinel
	nodes     []*node
	network
	promises
}

// Run plays one seed. The error is the first broken promise.
func Run(c Config) (Result, error) {
	w := &world{Config: c, rand: rand.New(rand.NewPCG(c.Seed, 1))}
	w.build()
	if c.KillOnly {
		w.at(faultsFrom+w.upTo(downAfter), w.killPrimary)
	} else {
		w.at(faultsFrom, w.injectFault)
	}
	w.at(0, w.write)
	w.runUntil(faultsUntil)
	w.endFaults()
	for w.broken == nil {
		w.runUntil(w.now + time.Second)
		err := w.converged()
		if err == nil {
			break
		}
		if w.now > faultsUntil+settleLimit/2 {
			w.callOperator()
		}
		if w.now > faultsUntil+settleLimit {
			w.fail("no convergence after the faults ended: %v", err)
		}
	}
	return w.result, w.broken
}

func (w *world) build() {
	if w.Sentinels == 0 {
		w.Sentinels = 3 + w.rand.IntN(5)
	}
	if w.RoundTrip == 0 {
		w.RoundTrip = pick(w, []time.Duration{time.Millisecond, 10 * time.Millisecond, 80 * time.Millisecond})
	}
	w.quorum = 2 + w.rand.IntN(w.Sentinels/2)
	if !w.KillOnly {
		w.result.Mode = pick(w, []Mode{Stock, Stock, Picket, Leased, Quorum, Quorum})
		if w.Seed%8 == 0 {
			w.at(faultsFrom, func() {
				w.load = group.Load{Failing: w.rand.IntN(100), Unsettled: w.rand.IntN(1000), Leading: w.rand.IntN(64)}
				w.after(w.upTo(faultsUntil-faultsFrom), func() { w.load.Leading = 0 })
			})
		}
	}
	w.cut, w.promises = make(map[[2]string]bool), newPromises()
	for i := range 3 + w.rand.IntN(3) {
		w.nodes = append(w.nodes, newNode(w, i))
	}
	for i := range w.Sentinels {
		w.sentinels = append(w.sentinels, newSentinel(w, i))
	}
	w.trace("mode %d, %d sentinels, quorum %d, %d nodes, round trip %s", w.result.Mode, w.Sentinels, w.quorum, len(w.nodes), w.RoundTrip)
	for _, s := range w.sentinels {
		w.after(w.upTo(downAfter/5), s.boot)
	}
}

func (w *world) runUntil(end time.Duration) {
	for w.broken == nil && len(w.agenda) > 0 && w.agenda[0].at <= end {
		next := w.agenda[0]
		w.agenda[0] = w.agenda[len(w.agenda)-1]
		if w.agenda = w.agenda[:len(w.agenda)-1]; len(w.agenda) > 0 {
			heap.Fix(&w.agenda, 0)
		}
		w.now = next.at
		next.do()
	}
	w.now = end
}

func (w *world) at(t time.Duration, do func()) {
	w.serial++
	w.agenda = append(w.agenda, appointment{max(t, w.now), w.serial, do})
	heap.Fix(&w.agenda, len(w.agenda)-1)
}

func (w *world) after(d time.Duration, do func()) { w.at(w.now+d, do) }

func (w *world) upTo(d time.Duration) time.Duration {
	return time.Duration(w.rand.Int64N(int64(d) + 1))
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

func (w *world) trace(format string, args ...any) {
	if w.Trace != nil {
		fmt.Fprintf(w.Trace, "%9.4f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) fail(format string, args ...any) {
	if w.broken == nil {
		w.broken = fmt.Errorf("seed %d at %s: %s", w.Seed, w.now, fmt.Sprintf(format, args...))
	}
}

type appointment struct {
	at     time.Duration
	serial uint64
	do     func()
}

// agenda is a heap that is only ever fixed, since Push and Pop would allocate.
type agenda []appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].serial < a[j].serial
}
func (agenda) Push(any) { panic("not used") }
func (agenda) Pop() any { panic("not used") }

// Package sim runs the real decisions of several sentinels (package group) and of
// Picket nodes (package supervision), with faults drawn from a seed. Only data,
// disks, clocks and the network are modelled. It checks the product's promises at
// every step, and a seed replays its run exactly.
package sim

import (
	"container/heap"
	"errors"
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
	faultsFrom  = 4 * time.Second
	faultsUntil = 12 * time.Second
	settleLimit = 45 * time.Second
	// quietFor is how long it must then stay as it is.
	quietFor = 2 * time.Second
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
	// Unclean counts the quorums that were formed anew, and SetAside the copies saved from a full sync.
	Unclean, SetAside int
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
	ledger

	persistence  persistence
	fixedConfigs configKind
	rare         []fault
	// failSyncs is until when stock replicas cannot load a snapshot.
	failSyncs time.Duration
}

// configKind is the role in which nodes restart.
type configKind int

const (
	rewritten   configKind = iota // the last
	firstRoles                    // the first
	asPrimaries                   // all as primaries
)

// Run plays one seed. The error is the first broken promise.
func Run(c Config) (Result, error) {
	w := &world{Config: c, rand: rand.New(rand.NewPCG(c.Seed, 1))}
	w.build()
	if c.KillOnly {
		w.at(faultsFrom+w.upTo(downAfter), w.killPrimary)
	} else {
		w.at(faultsFrom, w.injectFault)
	}
	w.at(0, w.act)
	w.runUntil(faultsUntil)
	w.endFaults()
	w.settle()
	if w.broken != nil && w.Trace != nil {
		w.traceFinalState()
	}
	return w.result, w.broken
}

// settle waits for the group to take writes again by itself, and to stop changing.
func (w *world) settle() {
	for since, failovers := w.now, -1; w.broken == nil; {
		w.recall()
		w.runUntil(w.now + time.Second)
		err := w.converged()
		if err == nil && failovers != w.result.Failovers {
			err = errors.New("primaries keep being promoted")
		}
		failovers = w.result.Failovers
		switch {
		case err == nil && w.now-since >= quietFor:
			return
		case err != nil && w.now > faultsUntil+settleLimit:
			w.fail("no convergence after the faults ended: %v", err)
		case err != nil:
			since = w.now
		}
	}
}

func (w *world) build() {
	if w.Sentinels == 0 {
		w.Sentinels = pick(w, []int{3, 3, 3, 3, 4, 5, 5, 7})
	}
	if w.RoundTrip == 0 {
		w.RoundTrip = pick(w, []time.Duration{time.Millisecond, 10 * time.Millisecond, 80 * time.Millisecond})
	}
	w.quorum = 2 + w.rand.IntN(w.Sentinels/2)
	if !w.KillOnly {
		w.result.Mode = pick(w, []Mode{Stock, Stock, Picket, Leased, Leased, Quorum, Quorum, Quorum})
		w.persistence = pick(w, []persistence{inMemory, snapshots, everySecond, everySecond, always, always})
		w.fixedConfigs = pick(w, []configKind{rewritten, rewritten, firstRoles, asPrimaries})
		for range w.rand.IntN(4) {
			w.rare = append(w.rare, pick(w, rareFaults))
		}
		if w.Seed%8 == 0 {
			w.at(faultsFrom, func() {
				w.load = group.Load{Failing: w.rand.IntN(100), Unsettled: w.rand.IntN(1000), Leading: w.rand.IntN(64)}
				w.after(w.upTo(faultsUntil-faultsFrom), func() { w.load.Leading = 0 })
			})
		}
	}
	w.cut, w.promises, w.ledger = make(map[[2]string]int), newPromises(), newLedger()
	primary := w.addNode(nil)
	for range pick(w, []int{1, 2, 2, 2, 2, 3, 4}) {
		w.addNode(primary)
	}
	for range w.Sentinels {
		w.addSentinel()
	}
	w.newSentinels = 0
	w.trace("mode %d, persistence %d, configs %d, %d sentinels, quorum %d, %d nodes, round trip %s",
		w.result.Mode, w.persistence, w.fixedConfigs, w.Sentinels, w.quorum, len(w.nodes), w.RoundTrip)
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

// clockRate keeps any two clocks within the drift that leases allow.
func (w *world) clockRate() float64 {
	if w.KillOnly {
		return 1 // drift would outweigh the time that is measured
	}
	return 0.977 + 0.046*w.rand.Float64()
}

func (w *world) chance(p float64) bool { return w.rand.Float64() < p }

func pick[T any](w *world, from []T) T { return from[w.rand.IntN(len(from))] }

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

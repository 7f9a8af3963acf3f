package crashfs

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// An Exploration crashes a scenario before each of its changes to the disk, and at
// its end. It then runs the scenario again for each change, makes that one fail,
// and crashes it at each change that follows.
//
// A crash is a copy of what would survive, so the scenario itself goes on.
// P holds what the code under test has promised so far.
type Exploration[P comparable] struct {
	// Dir is the folder that exists at the start.
	Dir string
	// PowerCuts is how many random ones are tried at each change, besides the best
	// and the worst outcome.
	PowerCuts int
	// Scenario uses the disk, and must outlast one failed change.
	Scenario func(t *testing.T, run *Run[P])
	// Recover starts the code on what a crash has left, and reports a broken promise.
	Recover func(t *testing.T, disk *FS, promised P) error
}

// A Run is one pass through a scenario.
type Run[P comparable] struct {
	Disk *FS

	powerCuts int
	failAt    int // counted from 1; 0 is never

	mu       sync.Mutex
	random   *rand.Rand
	changes  int
	failed   Change
	promised P
	watch    func(Change)
	crashes  []crash[P]
	seen     map[outcome[P]]bool
}

type crash[P any] struct {
	when     string
	disk     *FS
	promised P
}

type outcome[P comparable] struct {
	files    string
	promised P
}

// Promise changes what every later crash must keep. Call it after an acknowledgement
// to promise more, and before a request that takes a promise back.
func (r *Run[P]) Promise(change func(*P)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.promised)
}

// Failed reports whether a change has been made to fail.
func (r *Run[P]) Failed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.failed != Change{}
}

// Watch has a function called ahead of each change. It may block.
func (r *Run[P]) Watch(watch func(Change)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watch = watch
}

func (r *Run[P]) before(change Change) error {
	r.mu.Lock()
	watch := r.watch
	r.mu.Unlock()
	if watch != nil {
		watch(change)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.changes++
	if r.changes > r.failAt {
		r.crash(fmt.Sprintf("before change %d (%v)", r.changes, change))
	} else if r.changes == r.failAt {
		r.failed = change
		return syscall.EIO
	}
	return nil
}

func (r *Run[P]) crash(when string) {
	disks := []*FS{r.Disk.Synced(), r.Disk.Killed()}
	for range r.powerCuts {
		disks = append(disks, r.Disk.PowerCut(r.random))
	}
	isRead := func(name string) bool { return !strings.HasPrefix(name, ".") } // unlike a temporary file
	for _, disk := range disks {
		if o := (outcome[P]{disk.list(isRead), r.promised}); !r.seen[o] {
			r.seen[o] = true
			r.crashes = append(r.crashes, crash[P]{when, disk, r.promised})
		}
	}
}

// Explore runs the exploration, with a parallel subtest for each failed change.
// Under -short no change fails.
func Explore[P comparable](t *testing.T, e Exploration[P]) {
	t.Helper()
	// Thousands of starts on a tiny heap would spend most of their time collecting it.
	ballast := make([]byte, 16<<20)
	t.Cleanup(func() { runtime.KeepAlive(ballast) })
	changes := e.run(t, 0)
	if changes == 0 {
		t.Fatal("the scenario never changed the disk")
	}
	if testing.Short() {
		return
	}
	for failAt := 1; failAt <= changes; failAt += failureStride {
		t.Run(fmt.Sprint("change ", failAt, " fails"), func(t *testing.T) {
			t.Parallel()
			e.run(t, failAt)
		})
	}
}

func (e Exploration[P]) run(t *testing.T, failAt int) (changes int) {
	t.Helper()
	r := &Run[P]{
		Disk: New(e.Dir), powerCuts: e.PowerCuts, failAt: failAt,
		random: rand.New(rand.NewPCG(uint64(failAt), 0)), seen: map[outcome[P]]bool{},
	}
	r.Disk.Before = r.before
	e.Scenario(t, r)
	r.mu.Lock()
	r.crash("at the end")
	changes, failed, crashes := r.changes, r.failed, r.crashes
	r.mu.Unlock()
	for _, c := range crashes {
		if err := e.Recover(t, c.disk.Killed(), c.promised); err != nil {
			if failed != (Change{}) {
				t.Logf("%v had failed", failed)
			}
			t.Fatalf("after a crash %s, having promised %+v: %v\nit left:\n%.6000s", c.when, c.promised, err, c.disk)
		}
	}
	t.Logf("recovered from %d different crashes in %d changes", len(crashes), changes)
	return changes
}

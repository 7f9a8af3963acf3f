package queues

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const (
	jobsPerQueue = 1000

	// Workers take jobs from one queue all along, and from the other only
	// after the failover.
	liveQueue, heldQueue = "live", "held"
)

func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil { // these tests mostly wait
		panic(err)
	}
	os.Exit(m.Run())
}

// A system is a job queue that knows a fleet only by its sentinels. A job adds
// its number, as a line, to the file that is named after its queue.
type system struct {
	// enqueue returns nil if the job was acknowledged.
	enqueue     func(queue string, job int) error
	startWorker func(queue string)
	// inHand is how many jobs a worker can have taken off its queue and not begun.
	// When the primary dies before its reply to such a pop is out, the job is gone
	// from the queue and has reached nobody: that is the system's own design.
	inHand int
}

// A trial is a fleet and the folder in which jobs leave their trace.
type trial struct {
	*ft.Fleet
	t   *testing.T
	dir string
}

func survivesFailover(t *testing.T, connect func(trial) system) {
	dir := t.TempDir() // before the fleet, so that it outlasts the workers
	f := trial{ft.Start(t, ft.Options{Leased: true, Durable: true, DownAfter: 2 * time.Second}), t, dir}
	ft.Eventually(t, "all nodes are members", f.Durable)
	s := connect(f)
	s.startWorker(liveQueue)
	enqueue := func(first, end int) {
		for job := first; job < end; job++ {
			for _, queue := range []string{liveQueue, heldQueue} {
				ft.Eventually(t, "a job is acknowledged", func() error { return s.enqueue(queue, job) })
			}
		}
	}

	const warmUp, killAt = jobsPerQueue / 10, jobsPerQueue / 2
	enqueue(0, warmUp)
	f.awaitRun(liveQueue, warmUp, 0)
	enqueue(warmUp, killAt)
	old := f.AwaitPrimary(f.Nodes...)
	go old.Kill() // in the middle of the next requests
	enqueue(killAt, jobsPerQueue-1)
	f.AwaitPrimary(ft.Except(f.Nodes, old)...)
	enqueue(jobsPerQueue-1, jobsPerQueue)

	s.startWorker(heldQueue)
	f.awaitRun(heldQueue, jobsPerQueue, 0)
	f.awaitRun(liveQueue, jobsPerQueue, s.inHand)
	t.Logf("the workers that ran through the kill missed the jobs %v", f.notRun(liveQueue, jobsPerQueue))
}

// awaitRun waits, for as long as there is progress, until all but a few of the
// first jobs have run, and the last of them too.
func (f trial) awaitRun(queue string, jobs, allowedMissing int) {
	f.t.Helper()
	for before, done := jobs+1, false; !done; {
		ft.Eventually(f.t, "workers run the "+queue+" queue", func() error {
			missing := f.notRun(queue, jobs)
			done = len(missing) == 0 || len(missing) <= allowedMissing && missing[len(missing)-1] != jobs-1
			if !done && len(missing) == before {
				return fmt.Errorf("%d jobs have not run, from %d on", len(missing), missing[0])
			}
			before = len(missing)
			return nil
		})
	}
}

func (f trial) notRun(queue string, jobs int) (missing []int) {
	trace, _ := os.ReadFile(filepath.Join(f.dir, queue)) // there is none before the first job
	ran := map[string]bool{}
	for job := range strings.FieldsSeq(string(trace)) {
		ran[job] = true
	}
	for job := range jobs {
		if !ran[strconv.Itoa(job)] {
			missing = append(missing, job)
		}
	}
	return missing
}

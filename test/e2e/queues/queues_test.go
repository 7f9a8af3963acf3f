package queues

import (
	"fmt"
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

func TestSidekiq(t *testing.T) { survivesFailover(t, sidekiq) }
func TestRQ(t *testing.T)      { survivesFailover(t, rq("SimpleWorker")) }
func TestCelery(t *testing.T)  { survivesFailover(t, celery) }
func TestAsynq(t *testing.T)   { survivesFailover(t, asynqTasks) }

// survivesFailover kills the primary once, under one system that runs flat out.
func survivesFailover(t *testing.T, connect func(trial) system) {
	t.Parallel()
	f := newTrial(t, ft.Options{Leased: true, Durable: true, DownAfter: 2 * time.Second})
	s := connect(f)
	live := s.startWorker(liveQueue)
	enqueue := func(first, end int) {
		for job := first; job < end; job++ {
			for _, queue := range []string{liveQueue, heldQueue} {
				ft.Eventually(t, "a job is acknowledged", func() error { return s.enqueue(queue, job) })
			}
		}
	}

	const warmUp, killAt = jobsPerQueue / 10, jobsPerQueue / 2
	enqueue(0, warmUp)
	f.awaitRun(live, liveQueue, warmUp, 0)
	enqueue(warmUp, killAt)
	old := f.AwaitPrimary(f.Nodes...)
	go old.Kill() // in the middle of the next requests
	enqueue(killAt, jobsPerQueue-1)
	f.AwaitPrimary(ft.Except(f.Nodes, old)...)
	enqueue(jobsPerQueue-1, jobsPerQueue)

	f.awaitRun(s.startWorker(heldQueue), heldQueue, jobsPerQueue, 0)
	f.awaitRun(live, liveQueue, jobsPerQueue, s.inHand)
	t.Logf("the workers that ran through the kill missed the jobs %v", f.notRun(liveQueue, jobsPerQueue))
}

// awaitRun waits, for as long as there is progress, until all but a few of the
// first jobs have run, and the last of them too.
func (f trial) awaitRun(w *worker, queue string, jobs, allowedMissing int) {
	f.t.Helper()
	for before, done := jobs+1, false; !done; {
		ft.Eventually(f.t, "workers run the "+queue+" queue", func() error {
			ft.Check(f.t, w.supervise())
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
	ran := f.timesRun(queue)
	for job := range jobs {
		if ran[job] == 0 {
			missing = append(missing, job)
		}
	}
	return missing
}

package queues

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A lane is one system on one route, with a queue of its own. It works in rounds,
// each of which has one fault, and ends when a job from after that fault has run.
type lane struct {
	trial
	system
	name   string
	worker *worker
	// held, if set, is a queue that gets every other job, and no worker until the faults are over.
	held       string
	heldWorker *worker

	jobs     []job
	round    round
	accepted atomic.Int64 // in this round
}

type round struct {
	number int
	crash  bool
}

type job struct {
	queue string
	round round
	err   error
}

func (l *lane) isQueue() bool { return l.startWorker != nil }

func (l *lane) offer(queue string) (number int, err error) {
	number = len(l.jobs)
	if err = l.enqueue(queue, number); err == nil {
		l.accepted.Add(1)
	}
	l.jobs = append(l.jobs, job{queue, l.round, err})
	return number, err
}

// rush keeps the worker busy until ctx ends, without letting a backlog grow.
func (l *lane) rush(ctx context.Context) {
	const pause, most = 25 * time.Millisecond, 60
	for i := 0; ctx.Err() == nil && i < most; i++ {
		queue := l.name
		if l.held != "" && i%2 == 1 {
			queue = l.held
		}
		_, _ = l.offer(queue) // the job keeps its error
		time.Sleep(pause)
	}
}

// proveAlive returns nil once a new job has gone all the way, and so the queue is empty.
func (l *lane) proveAlive() error {
	var last int
	restarts := l.worker.restarts
	if err := ft.Poll(ft.Patience, func() (err error) { last, err = l.offer(l.name); return err }); err != nil {
		return fmt.Errorf("%s accepts no job: %w", l.name, err)
	}
	if l.isQueue() {
		if err := l.awaitWork(l.worker, l.name, func() bool { return l.timesRun(l.name)[last] > 0 }); err != nil {
			return err
		}
	}
	if l.worker.restarts > restarts && l.proxy != nil && !l.round.crash {
		return fmt.Errorf("the worker of %s exited in a switchover behind the proxy", l.name)
	}
	return nil
}

// awaitWork waits until done, for as long as the worker lives and runs new jobs.
func (l *lane) awaitWork(w *worker, queue string, done func() bool) error {
	for ran := 0; ; {
		var exit error
		before := ran
		stall := ft.Poll(ft.Patience, func() error {
			if ran, exit = len(l.timesRun(queue)), w.supervise(); exit == nil && ran == before && !done() {
				return fmt.Errorf("accepted jobs of %s have not run, and its worker takes no more", queue)
			}
			return nil
		})
		if err := errors.Join(exit, stall); err != nil || done() {
			return err
		}
	}
}

// missing returns the accepted jobs of a queue that have left no trace, and how many have left several.
func (l *lane) missing(queue string) (missing []job, repeated int) {
	times := l.timesRun(queue)
	if !l.isQueue() {
		times = tally(l.Converges().Must("LRANGE", queue, 0, -1).Strings())
	}
	for number, j := range l.jobs {
		switch {
		case j.queue != queue:
		case times[number] == 0 && j.err == nil:
			missing = append(missing, j)
		case times[number] > 1:
			repeated++
		}
	}
	return missing, repeated
}

// settle waits for the jobs that are still on their way, and fails if too many never arrive.
func (l *lane) settle() {
	ft.Eventually(l.t, l.name+" has run its jobs", func() error {
		lost, _ := l.missing(l.name)
		perRound := map[round]int{}
		for _, j := range lost {
			// Without quorum durability, a crash also takes the writes that no replica has.
			unbounded := j.round.crash && !l.Options.Durable
			if perRound[j.round]++; perRound[j.round] > l.inHand && !unbounded {
				return fmt.Errorf("%d accepted jobs of %+v are missing, and its workers can hold only %d", perRound[j.round], j.round, l.inHand)
			}
		}
		return nil
	})
	if l.held != "" {
		ft.Check(l.t, l.awaitWork(l.heldWorker, l.held, func() bool {
			lost, _ := l.missing(l.held)
			return len(lost) == 0
		}))
	}
}

// judge checks what the guide promises of plain clients, and returns the lane's row of the report.
func (l *lane) judge() string {
	lost, repeated := l.missing(l.name)
	if !l.isQueue() && repeated > 0 {
		l.t.Errorf("%s: %d writes were applied twice", l.name, repeated)
	}
	var accepted, held, failed int
	for _, j := range l.jobs {
		switch {
		case j.err != nil:
			failed++
			if l.proxy != nil && !j.round.crash {
				l.t.Errorf("%s: in a switchover behind the proxy: %v", l.name, j.err)
			}
			if strings.Contains(j.err.Error(), "MASTERDOWN") && !j.round.crash {
				l.t.Errorf("%s: in a switchover: %v", l.name, j.err)
			}
		case j.queue == l.held:
			held++
		default:
			accepted++
		}
	}
	inCrashes := 0
	for _, j := range lost {
		if j.round.crash {
			inCrashes++
		}
	}
	return fmt.Sprintf("%s\t%d\t%d\t%d\t%d\t%d\t%d\t%d\t\n", l.name, l.worker.restarts, accepted, len(lost)-inCrashes, inCrashes, repeated, failed, held)
}

// Package scripts runs a sentinel's notification and client-reconfig scripts, with
// Redis Sentinel's queue, limits and retries.
//
// A script that exits with 1, or dies of a signal, runs again after a delay that
// doubles each time. Any other exit is final. Arguments reach a script as they are:
// no shell sees them.
package scripts

import (
	"context"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/view"
)

// Redis Sentinel's limits.
const (
	MaxQueued  = 256
	MaxRunning = 16
	MaxRuns    = 10

	DefaultMaxRuntime = 60 * time.Second
	DefaultRetryDelay = 30 * time.Second
)

const (
	exitRetry = 1
	// exitCannotStart is the code reported for a script that could not be executed.
	exitCannotStart = 2
	// stopGrace is how long running scripts may go on after the sentinel stops.
	stopGrace = 2 * time.Second
	// longestDelay keeps the doubled delay within a time.Duration.
	longestDelay = 24 * time.Hour
)

// Config sets up a Runner. The callbacks run on Run's goroutine, and may call the Runner.
type Config struct {
	// Dir is the scripts' working directory, and the base of a relative path.
	Dir string
	// OnError is called when a script has failed for good: the -script-error event.
	OnError func(path string, signal, code int)
	// OnTimeout is called when a script is killed for running too long: -script-timeout.
	OnTimeout func(path string, pid int)
	// Logger hears why a script could not start, and of dropped ones.
	Logger *slog.Logger
}

// Stats are the present size of the queue, and counts since the start.
type Stats struct {
	// Queued includes the scripts that are Running.
	Queued, Running int
	// Succeeded, Failed and Dropped count scripts by how they left the queue.
	Succeeded, Failed, Dropped uint64
	// Retried and TimedOut count runs.
	Retried, TimedOut uint64
}

// Runner is a queue of scripts. Its methods are safe for concurrent use, and none but
// Run waits for a process.
type Runner struct {
	config Config
	wake   chan struct{}
	exits  chan exit

	mu         sync.Mutex
	queue      []*job
	stats      Stats
	maxRuntime time.Duration
	retryDelay time.Duration
}

// job is a script in the queue. Only Run's goroutine changes it.
type job struct {
	argv    []string
	runs    int
	running bool
	killed  bool
	pid     int
	// at is when it started, or when it may.
	at time.Time
}

type exit struct {
	job          *job
	signal, code int
}

// New returns a Runner, which starts no script before Run.
func New(c Config) *Runner {
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return &Runner{
		config: c, wake: make(chan struct{}, 1), exits: make(chan exit, MaxRunning),
		maxRuntime: DefaultMaxRuntime, retryDelay: DefaultRetryDelay,
	}
}

// Enqueue schedules a script. A full queue drops its oldest script that is not running.
func (r *Runner) Enqueue(path string, args ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.queue) >= MaxQueued {
		oldest := slices.IndexFunc(r.queue, func(j *job) bool { return !j.running })
		r.config.Logger.Warn("the script queue is full: dropping its oldest", "script", r.queue[oldest].argv[0])
		r.queue = slices.Delete(r.queue, oldest, oldest+1)
		r.stats.Dropped++
	}
	r.queue = append(r.queue, &job{argv: append([]string{path}, args...)})
	r.nudge()
}

func (r *Runner) nudge() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Periods returns how long a script may run, and the delay before its first retry.
func (r *Runner) Periods() (maxRuntime, retryDelay time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.maxRuntime, r.retryDelay
}

// SetMaxRuntime changes how long a script may run, also for those that are running.
func (r *Runner) SetMaxRuntime(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.maxRuntime = d
	r.nudge()
}

// SetRetryDelay changes the delay before the first retry, for failures from now on.
func (r *Runner) SetRetryDelay(d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.retryDelay = d
}

// Pending lists the queue, oldest first, for SENTINEL PENDING-SCRIPTS.
func (r *Runner) Pending() []view.Script {
	r.mu.Lock()
	defer r.mu.Unlock()
	scripts := make([]view.Script, len(r.queue))
	for i, j := range r.queue {
		scripts[i] = view.Script{Argv: j.argv, Running: j.running, PID: j.pid, Runs: j.runs, Time: max(time.Until(j.at), 0)}
		if j.running {
			scripts[i].Time = time.Since(j.at)
		}
	}
	return scripts
}

// Stats returns the figures for INFO and metrics.
func (r *Runner) Stats() Stats {
	r.mu.Lock()
	defer r.mu.Unlock()
	stats := r.stats
	stats.Queued = len(r.queue)
	return stats
}

// Run works through the queue until ctx ends. Scripts that are then running get a
// moment to finish, and are killed after it.
func (r *Runner) Run(ctx context.Context) {
	for {
		for j := r.claim(); j != nil; j = r.claim() {
			r.start(j)
		}
		for _, j := range r.overdue() {
			kill(j)
			if r.config.OnTimeout != nil {
				r.config.OnTimeout(j.argv[0], j.pid)
			}
		}
		select {
		case <-ctx.Done():
			r.stop()
			return
		case e := <-r.exits:
			if r.finish(e) && r.config.OnError != nil {
				r.config.OnError(e.job.argv[0], e.signal, e.code)
			}
		case <-r.wake:
		case <-time.After(r.untilDeadline()):
		}
	}
}

// claim marks the oldest script that may start as running.
func (r *Runner) claim() *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	i := slices.IndexFunc(r.queue, func(j *job) bool { return !j.running && !j.at.After(now) })
	if i < 0 || r.stats.Running == MaxRunning {
		return nil
	}
	j := r.queue[i]
	j.running, j.at = true, now
	j.runs++
	r.stats.Running++
	return j
}

func (r *Runner) start(j *job) {
	cmd := &exec.Cmd{
		Path: j.argv[0], Args: j.argv, Dir: r.config.Dir, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true},
	}
	if err := cmd.Start(); err != nil {
		r.config.Logger.Warn("cannot start a script", "error", err)
		r.exits <- exit{job: j, code: exitCannotStart}
		return
	}
	r.mu.Lock()
	j.pid = cmd.Process.Pid
	r.mu.Unlock()
	go func() {
		_ = cmd.Wait() // ProcessState tells more
		e := exit{job: j, code: exitCannotStart}
		if cmd.ProcessState != nil {
			e.code = cmd.ProcessState.ExitCode()
			if status, ok := cmd.ProcessState.Sys().(syscall.WaitStatus); ok && status.Signaled() {
				e.signal, e.code = int(status.Signal()), 0
			}
		}
		r.exits <- e
	}()
}

// kill ends a script together with the processes that it started.
func kill(j *job) {
	if j.pid > 0 {
		_ = syscall.Kill(-j.pid, syscall.SIGKILL) // it may have just ended
	}
}

func (r *Runner) overdue() (jobs []*job) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, j := range r.queue {
		if j.pid > 0 && !j.killed && time.Since(j.at) >= r.maxRuntime {
			j.killed = true
			r.stats.TimedOut++
			jobs = append(jobs, j)
		}
	}
	return jobs
}

func (r *Runner) untilDeadline() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	wait := longestDelay
	for _, j := range r.queue {
		if j.running && !j.killed {
			wait = min(wait, r.maxRuntime-time.Since(j.at))
		} else if !j.running && r.stats.Running < MaxRunning {
			wait = min(wait, max(time.Until(j.at), 0))
		}
	}
	return wait
}

// finish reschedules or removes a script that ended, and reports a final failure.
func (r *Runner) finish(e exit) (failed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	j := e.job
	j.running, j.killed, j.pid = false, false, 0
	r.stats.Running--
	if (e.signal != 0 || e.code == exitRetry) && j.runs < MaxRuns {
		j.at = time.Now().Add(min(r.retryDelay, longestDelay) << (j.runs - 1))
		r.stats.Retried++
		return false
	}
	r.queue = slices.DeleteFunc(r.queue, func(other *job) bool { return other == j })
	if e.signal == 0 && e.code == 0 {
		r.stats.Succeeded++
		return false
	}
	r.stats.Failed++
	return true
}

func (r *Runner) stop() {
	if r.awaitExits() {
		return
	}
	r.mu.Lock()
	for _, j := range r.queue {
		kill(j)
	}
	r.mu.Unlock()
	r.awaitExits()
}

func (r *Runner) awaitExits() (allEnded bool) {
	deadline := time.After(stopGrace)
	for r.Stats().Running > 0 {
		select {
		case e := <-r.exits:
			r.finish(e)
		case <-deadline:
			return false
		}
	}
	return true
}

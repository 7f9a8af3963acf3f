// Package persistence decides when a node's data goes to disk and loads it
// back: snapshots, the append-only file, and the refusal of writes while
// either is failing. The formats are those of packages rdb and aof.
//
// A Manager's state is guarded by the engine's lock. Its methods need that
// lock held, unless they say otherwise; none does slow I/O while holding it.
package persistence

import (
	"cmp"
	"context"
	"log/slog"
	"path/filepath"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/replstream/internal/aof"
	"github.com/picket-ha/picket/replstream/internal/command"
)

const (
	tickPeriod = 100 * time.Millisecond
	// retryDelay keeps a failing disk from being filled and emptied in a loop.
	retryDelay = 5 * time.Second
)

// Host is what a Manager works with.
type Host struct {
	Engine *command.Engine
	Log    *slog.Logger
	FS     vfs.FS
	Dir    string
	// AsideDir, if set, takes the set-aside file in place of Dir. It need not exist.
	AsideDir string
	// Position and Note say the same, and are called with the lock held. Note is
	// called for each write to the append-only file, so it must be cheap.
	Position func() Position
	Note     func() Note
}

// Manager persists one node's data.
type Manager struct {
	Host
	cfg Config

	saving, rewriting activity
	savedDirty        int64 // the engine's count of changes, as of the last snapshot
	savedAt           time.Time
	rewriteWanted     bool

	log *aof.Log // nil while appendonly is off
	// durableFrom is the ticket from which every acknowledgement has waited for
	// a sync.
	durableFrom int64
	// closing is closed once the previous log has let go of the files.
	closing chan struct{}

	aside *asideFile // needs no lock

	stopped bool
	jobs    sync.WaitGroup
}

// New returns a Manager. Call Load, then Run, then Close.
func New(cfg Config, host Host) *Manager {
	m := &Manager{Host: host, cfg: cfg, savedAt: time.Now()}
	m.aside = newAsideFile(filepath.Join(cmp.Or(host.AsideDir, host.Dir), cfg.DBFilename))
	return m
}

// Configure applies a changed config, or returns an error and changes nothing.
func (m *Manager) Configure(cfg Config) error {
	switch {
	case cfg.AppendOnly && m.log == nil:
		if err := m.enableLog(); err != nil {
			return err
		}
	case !cfg.AppendOnly && m.log != nil:
		m.disableLog()
	}
	if m.log != nil && cfg.Fsync != m.cfg.Fsync {
		m.Touch()
		m.durableFrom = m.log.Ticket()
	}
	m.cfg = cfg
	return nil
}

// Refusal returns the reply that a write must get, or "".
func (m *Manager) Refusal() string {
	if m.saving.err != nil && m.cfg.StopWritesOnError && len(m.cfg.SavePoints) > 0 {
		return "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. " +
			"Commands that may modify the data set are disabled (stop-writes-on-bgsave-error option): " + m.saving.err.Error()
	}
	if m.log != nil {
		if err := m.log.Err(); err != nil {
			return "MISCONF Errors writing to the AOF file: " + err.Error()
		}
	}
	return ""
}

// Replaced says that the whole data set has been swapped for another.
func (m *Manager) Replaced() {
	m.savedDirty = min(m.savedDirty, m.Engine.Dirty()-max(1, int64(m.Engine.Keys())))
	if m.log != nil {
		m.log.Invalidate()
		m.durableFrom = m.log.Ticket()
		m.wantRewrite()
	}
}

// Run does the periodic work until ctx ends. Call it without the lock.
func (m *Manager) Run(ctx context.Context) {
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	for syncedAt, inspectedAt := time.Now(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		if now.Sub(inspectedAt) >= time.Second {
			inspectedAt = now
			m.inspectAside()
		}
		m.Engine.Lock()
		m.saveIfDue(now)
		m.rewriteIfDue(now)
		log, ticket := m.log, m.Ticket()
		syncDue := m.cfg.Fsync == fsyncEverySec && now.Sub(syncedAt) >= time.Second
		stale := log != nil && log.Stale()
		m.Engine.Unlock()
		if log == nil || stale {
			continue
		}
		// Expiry and eviction append too, with no client to commit for them.
		if ticket.durable && log.Err() == nil {
			m.jobs.Go(func() { _ = ticket.Commit() }) // a failure shows in Refusal
		} else if log.Flush(syncDue); syncDue {
			syncedAt = now
		}
	}
}

// Close ends all background work; with flush, it first syncs the append-only
// file. Call it without the lock, after Run has returned.
func (m *Manager) Close(flush bool) (err error) {
	m.Engine.Lock()
	m.stopped = true
	m.saving.abort()
	m.rewriting.abort()
	log, rewritten := m.log, m.rewriting.done
	m.Engine.Unlock()
	await(rewritten)
	if log != nil {
		err = log.Close(flush)
	}
	m.jobs.Wait()
	return err
}

// activity is a kind of background job, of which one runs at a time.
type activity struct {
	cancel    context.CancelFunc
	done      chan struct{} // nil unless one is running
	startedAt time.Time
	took      time.Duration
	err       error // of the last that was not aborted
	successes int64
}

func (a *activity) running() bool { return a.done != nil }

func (a *activity) abort() {
	if a.running() {
		a.cancel()
	}
}

func (a *activity) mayRetry(now time.Time) bool {
	return a.err == nil || now.Sub(a.startedAt) >= retryDelay
}

func await(done <-chan struct{}) {
	if done != nil {
		<-done
	}
}

// start runs work in the background, and then after with the lock held.
func (m *Manager) start(a *activity, what string, work func(context.Context) error, after func(error)) {
	ctx, cancel := context.WithCancel(context.Background())
	done, began := make(chan struct{}), time.Now()
	a.cancel, a.done, a.startedAt = cancel, done, began
	m.jobs.Go(func() {
		defer close(done)
		defer cancel()
		err := work(ctx)
		m.Engine.Lock()
		defer m.Engine.Unlock()
		a.done, a.took = nil, time.Since(began)
		switch {
		case err == nil:
			a.err = nil
			a.successes++
			m.Log.Info(what+" finished", "took", a.took.Round(time.Millisecond))
		case ctx.Err() == nil:
			a.err = err
			m.Log.Error(what+" failed", "error", err)
		}
		after(err)
	})
}

// Status is what INFO and the metrics report.
type Status struct {
	Changes             int64
	SavedAt             time.Time
	Save, Rewrite       JobStatus
	RewriteScheduled    bool
	AppendOnly          bool
	AppendErr           error
	LogBytes, BaseBytes int64
	SetAside            SetAsideStatus
}

// JobStatus describes snapshots, or rewrites.
type JobStatus struct {
	Running     bool
	Current     time.Duration // -1s if none is running
	Last        time.Duration // -1s if none has ended
	Err         error
	Completions int64
}

func (a *activity) status() JobStatus {
	s := JobStatus{Running: a.running(), Current: -time.Second, Last: a.took, Err: a.err, Completions: a.successes}
	if a.running() {
		s.Current = time.Since(a.startedAt)
	}
	if a.took == 0 {
		s.Last = -time.Second
	}
	return s
}

// Status returns the present figures.
func (m *Manager) Status() Status {
	s := Status{
		Changes: m.Engine.Dirty() - m.savedDirty, SavedAt: m.savedAt,
		Save: m.saving.status(), Rewrite: m.rewriting.status(),
		RewriteScheduled: m.rewriteWanted, AppendOnly: m.log != nil, SetAside: *m.aside.status.Load(),
	}
	if m.log != nil {
		s.AppendErr = m.log.Err()
		s.LogBytes, s.BaseBytes = m.log.Size()
	}
	return s
}

package sentinel

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/state"
)

const (
	// lazySave gathers changes that nothing waits for, and keeps them from
	// occupying the disk just when a vote needs it. The file grows with the
	// groups, and so does the wait, up to laziestSave.
	lazySave     = 50 * time.Millisecond
	lazyPerGroup = time.Millisecond
	laziestSave  = time.Second
	retrySave    = 250 * time.Millisecond
	// saveLimit is how long an operator's command waits for the disk.
	saveLimit = 30 * time.Second
)

var errSlowDisk = errors.New("the state file is taking too long to write")

// saver writes the state file outside the loop, one save at a time. All that
// changed during one save shares the next, however many groups it is from.
type saver struct {
	// started and completed number the saves; completed counts only successes.
	started, completed uint64
	saving             bool
	// saveAt is when the next save is due; zero if nothing has changed.
	saveAt  time.Time
	retryAt time.Time
	done    chan error
	waiting []*watched
	waiters []saveWaiter
}

type saveWaiter struct {
	save   uint64
	result chan error
}

func (l *loop) nextSave() uint64 { return l.started + 1 }

func (l *loop) requestSave(urgent bool) {
	at := time.Now()
	if !urgent {
		at = at.Add(min(max(lazySave, time.Duration(len(l.groups))*lazyPerGroup), laziestSave))
	}
	if l.saveAt.IsZero() || at.Before(l.saveAt) {
		l.saveAt = at
	}
}

// saveIfDue starts a save if it is time, and says when to look again.
func (l *loop) saveIfDue() time.Time {
	now := time.Now()
	if l.saving || l.saveAt.IsZero() {
		return now.Add(time.Hour)
	}
	for _, at := range []time.Time{l.saveAt, l.retryAt} {
		if now.Before(at) {
			return at
		}
	}
	l.started++
	l.saving, l.saveAt = true, time.Time{}
	header, groups := l.encode()
	l.s.running.Go(func() { l.done <- l.s.writeState(header, groups) })
	return now.Add(time.Hour)
}

func (l *loop) encode() (state.Header, [][]byte) {
	sorted := l.s.directory.Load().sorted
	groups := make([][]byte, len(sorted))
	for i, w := range sorted {
		if w.encoded == nil {
			if w.group != nil {
				w.stored.Durable = w.group.Durable()
			}
			w.encoded = w.stored.Encode()
		}
		groups[i] = w.encoded
	}
	header := l.header
	header.Options, header.Removed = maps.Clone(header.Options), maps.Clone(header.Removed)
	return header, groups
}

func (s *Sentinel) writeState(header state.Header, groups [][]byte) error {
	if s.disk.statePath == "" {
		return nil
	}
	began := time.Now()
	if err := state.Save(s.files, s.disk.statePath, header, groups); err != nil {
		// The full error names a temporary file, and would be news at every try.
		for inner := errors.Unwrap(err); inner != nil; inner = errors.Unwrap(err) {
			err = inner
		}
		return fmt.Errorf("cannot write the state file %s: %w; fix that, or set `sentinel state-file` to a writable path",
			s.disk.statePath, err)
	}
	s.metrics.SaveSeconds.Observe(time.Since(began).Seconds())
	return nil
}

func (l *loop) saved(err error) {
	l.saving = false
	waiting := l.waiting
	l.waiting = nil
	if err == nil {
		l.completed = l.started
		l.s.disk.broken.Store(nil)
		l.s.disk.requestRewrite()
		l.waiting = slices.DeleteFunc(waiting, func(w *watched) bool { return !l.flush(w) })
	} else {
		l.s.disk.broken.Store(new(err.Error()))
		l.retryAt = time.Now().Add(retrySave)
		l.requestSave(true)
		for _, w := range waiting {
			l.giveUp(w, err)
		}
	}
	l.waiters = slices.DeleteFunc(l.waiters, func(w saveWaiter) bool {
		if w.save <= l.started {
			w.result <- err
		}
		return w.save <= l.started
	})
}

// change runs an operator's change on the loop, and returns once it is in the
// state file and the config file. A change that fails halfway is saved too.
func (l *loop) change(f func() error) error {
	saved := make(chan error, 1)
	err := l.call(func() error {
		defer func() {
			l.requestSave(true)
			l.waiters = append(l.waiters, saveWaiter{l.nextSave(), saved})
		}()
		return f()
	})
	var saveErr error
	select {
	case saveErr = <-saved:
	case <-time.After(saveLimit):
		saveErr = errSlowDisk
	case <-l.s.life.Done():
		saveErr = errStopping
	}
	if err == nil && saveErr != nil {
		return fmt.Errorf("the change is in force, but would not survive a restart: %w", saveErr)
	}
	if rewritten := l.s.rewriteOrWarn(l.call); err == nil && !rewritten {
		return errNotSaved
	}
	return err
}

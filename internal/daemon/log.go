package daemon

import (
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

var levels = map[string]slog.Level{
	"debug":   slog.LevelDebug - 4,
	"verbose": slog.LevelDebug,
	"notice":  slog.LevelInfo,
	"warning": slog.LevelWarn,
	"nothing": slog.LevelError + 4,
}

// Log is a role's logger. Logging never waits for a disk or a pipe.
type Log struct {
	*slog.Logger
	level slog.LevelVar
	queue *logQueue
}

// OpenLog returns the log that c asks for, or wraps override if that is not nil.
func OpenLog(c Config, override *slog.Logger) (*Log, error) {
	l := &Log{Logger: override}
	if override != nil {
		return l, nil
	}
	write := func(b []byte) error { _, err := os.Stdout.Write(b); return err }
	if path := c.Path(c.Logfile); path != "" {
		write = func(b []byte) error { return appendFile(path, b) }
		if err := write(nil); err != nil {
			return nil, fmt.Errorf("cannot open the logfile: %w", err)
		}
	}
	l.SetLevel(c.LogLevel)
	l.queue = &logQueue{write: write}
	options := &slog.HandlerOptions{Level: &l.level}
	if c.LogFormat == "json" {
		l.Logger = slog.New(slog.NewJSONHandler(l.queue, options))
	} else {
		l.Logger = slog.New(slog.NewTextHandler(l.queue, options))
	}
	l.queue.reportLoss = func(lines int) { l.Warn("log lines were lost: the log is too slow", "lines", lines) }
	return l, nil
}

// SetLevel applies a value of the loglevel directive. An overriding logger keeps
// its own level.
func (l *Log) SetLevel(name string) { l.level.Set(levels[name]) }

// Flush waits, for two seconds at most, until what was logged is written. Call it
// before the role stops.
func (l *Log) Flush() {
	if l.queue != nil {
		l.queue.flush(2 * time.Second)
	}
}

func openAppend(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
}

// appendFile opens the file for each write, as Redis does: the logrotate rules
// that come with Redis rename the file and send no signal.
func appendFile(path string, b []byte) error {
	f, err := openAppend(path)
	if err != nil {
		return err
	}
	defer f.Close()
	_, err = f.Write(b)
	return err
}

const maxQueuedLogBytes = 4 << 20

// logQueue writes lines in the background, and drops them when too many wait. Its
// goroutine lives only while there is something to write.
type logQueue struct {
	write      func([]byte) error
	reportLoss func(lines int)

	mu      sync.Mutex
	pending []byte
	lost    int
	drained chan struct{} // nil while idle
}

func (q *logQueue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending) >= maxQueuedLogBytes {
		q.lost++
		return len(line), nil
	}
	q.pending = append(q.pending, line...)
	if q.drained == nil {
		q.drained = make(chan struct{})
		go q.drain()
	}
	return len(line), nil
}

func (q *logQueue) drain() {
	for {
		q.mu.Lock()
		batch, lost := q.pending, q.lost
		q.pending, q.lost = nil, 0
		if len(batch) == 0 {
			close(q.drained)
			q.drained = nil
			q.mu.Unlock()
			return
		}
		q.mu.Unlock()
		if lost > 0 {
			q.reportLoss(lost)
		}
		if err := q.write(batch); err != nil {
			_, _ = os.Stderr.Write(batch) // the last place where the lines may be seen
		}
	}
}

func (q *logQueue) flush(limit time.Duration) {
	q.mu.Lock()
	drained := q.drained
	q.mu.Unlock()
	if drained != nil {
		select {
		case <-drained:
		case <-time.After(limit):
		}
	}
}

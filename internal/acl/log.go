package acl

import (
	"slices"
	"sync"
	"time"
)

const (
	groupingWindow = time.Minute // repeats of a denial within it share an entry
	groupingDepth  = 10
	maxTextBytes   = 256
)

// Entry records a denial.
type Entry struct {
	Count      int64
	Reason     Reason
	Context    string // toplevel, multi or lua
	Object     string // the command, key or channel
	Username   string
	At         time.Time // of the latest repeat
	ClientInfo string
}

// Log keeps the latest denials. It is safe for concurrent use.
type Log struct {
	mu      sync.Mutex
	entries []Entry // newest first
}

// Add records e, and keeps at most limit entries.
func (l *Log) Add(e Entry, limit int) {
	e.Count, e.Object, e.Username = 1, clip(e.Object), clip(e.Username)
	l.mu.Lock()
	defer l.mu.Unlock()
	i := slices.IndexFunc(l.entries[:min(len(l.entries), groupingDepth)], func(old Entry) bool {
		return old.Reason == e.Reason && old.Context == e.Context && old.Object == e.Object &&
			old.Username == e.Username && e.At.Sub(old.At) <= groupingWindow
	})
	if i >= 0 {
		e.Count += l.entries[i].Count
		l.entries = slices.Delete(l.entries, i, i+1)
	}
	l.entries = slices.Insert(l.entries, 0, e)
	l.entries = l.entries[:min(len(l.entries), limit)]
}

// Latest returns up to n entries, newest first.
func (l *Log) Latest(n int) []Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.entries[:min(len(l.entries), max(n, 0))])
}

// Reset empties the log.
func (l *Log) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

func clip(s string) string {
	if len(s) > maxTextBytes {
		return s[:maxTextBytes] + "..."
	}
	return s
}

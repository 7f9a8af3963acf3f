package pickettest

import (
	"log/slog"
	"strings"
	"sync"
)

const journalLines = 200

// journal keeps the last lines that the members of a fleet have logged.
type journal struct {
	mu    sync.Mutex
	lines []string
}

func (j *journal) logger(member string) *slog.Logger {
	return slog.New(slog.NewTextHandler(j, nil)).With("member", member)
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lines = append(j.lines[max(0, len(j.lines)+1-journalLines):], string(line))
	return len(line), nil
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Join(j.lines, "")
}

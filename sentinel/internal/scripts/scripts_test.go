package scripts

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// bench is a Runner with one script, ./script, in a folder of its own.
type bench struct {
	*Runner
	t      *testing.T
	events chan string
}

func newBench(t *testing.T, script string) *bench {
	dir, events := t.TempDir(), make(chan string, 64)
	fleettest.Check(t, os.WriteFile(filepath.Join(dir, "script"), []byte("#!/bin/sh\n"+script), 0o755))
	return &bench{t: t, events: events, Runner: New(Config{
		Dir:       dir,
		OnError:   func(path string, signal, code int) { events <- fmt.Sprint("error ", path, " ", signal, " ", code) },
		OnTimeout: func(path string, _ int) { events <- "timeout " + path },
	})}
}

func (b *bench) run() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() { b.Run(ctx); close(done) }()
	stop = func() { cancel(); <-done }
	b.t.Cleanup(stop)
	return stop
}

func (b *bench) awaitStats(want Stats) {
	b.t.Helper()
	fleettest.Eventually(b.t, "the queue's figures", func() error {
		if got := b.Stats(); got != want {
			return fmt.Errorf("got %+v, want %+v", got, want)
		}
		return nil
	})
}

func (b *bench) awaitEvent(want string) {
	b.t.Helper()
	select {
	case got := <-b.events:
		if got != want {
			b.t.Fatalf("event %q, want %q", got, want)
		}
	case <-time.After(time.Minute):
		b.t.Fatalf("no event %q", want)
	}
}

func (b *bench) output() string {
	out, err := os.ReadFile(filepath.Join(b.config.Dir, "out"))
	fleettest.Check(b.t, err)
	return string(out)
}

func TestArgumentsStayText(t *testing.T) {
	b := newBench(t, `printf '%s|' "$@" > out`)
	b.run()
	b.Enqueue("script", "+sdown", "master $(echo a); 'b' *")
	b.awaitStats(Stats{Succeeded: 1})
	if got, want := b.output(), "+sdown|master $(echo a); 'b' *|"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRetries(t *testing.T) {
	for _, tt := range []struct {
		end, event string
		runs       int
	}{
		{"exit 1", "error script 0 1", MaxRuns},
		{"kill -TERM $$", "error script 15 0", MaxRuns},
		{"exit 2", "error script 0 2", 1},
	} {
		b := newBench(t, "echo >> out\n"+tt.end)
		b.SetRetryDelay(time.Microsecond)
		b.run()
		b.Enqueue("script")
		b.awaitEvent(tt.event)
		b.awaitStats(Stats{Failed: 1, Retried: uint64(tt.runs - 1)})
		if runs := strings.Count(b.output(), "\n"); runs != tt.runs {
			t.Errorf("%s: %d runs, want %d", tt.end, runs, tt.runs)
		}
	}
}

func TestTheDelayDoubles(t *testing.T) {
	r := New(Config{})
	r.Enqueue("script")
	for run := 1; run < MaxRuns; run++ {
		r.queue[0].at = time.Time{}
		r.finish(exit{job: r.claim(), code: exitRetry})
		want := DefaultRetryDelay << (run - 1)
		if got := r.Pending()[0]; got.Running || got.Runs != run || got.Time > want || got.Time <= want/2 || r.claim() != nil {
			t.Fatalf("after run %d: %+v, want a wait of %v", run, got, want)
		}
	}
}

func TestAMissingScriptFailsForGood(t *testing.T) {
	b := newBench(t, "")
	b.run()
	b.Enqueue("absent")
	b.awaitEvent("error absent 0 2")
}

func TestATimeoutKillsAndRetries(t *testing.T) {
	b := newBench(t, "sleep 600")
	b.run()
	b.Enqueue("script")
	b.awaitStats(Stats{Queued: 1, Running: 1})
	b.SetMaxRuntime(time.Millisecond)
	b.awaitEvent("timeout script")
	b.awaitStats(Stats{Queued: 1, TimedOut: 1, Retried: 1})
}

func TestLimits(t *testing.T) {
	b := newBench(t, "exec sleep 600")
	stop := b.run()
	for i := range MaxQueued + 3 {
		b.Enqueue("script", strconv.Itoa(i))
		if i == MaxRunning {
			b.awaitStats(Stats{Queued: MaxRunning + 1, Running: MaxRunning})
		}
	}
	b.awaitStats(Stats{Queued: MaxQueued, Running: MaxRunning, Dropped: 3})
	if next := b.Pending()[MaxRunning]; next.Argv[1] != strconv.Itoa(MaxRunning+3) {
		t.Errorf("next in line is %v: the oldest waiting scripts should have been dropped", next.Argv)
	}
	stop()
	if running := b.Stats().Running; running != 0 {
		t.Errorf("%d scripts outlive the runner", running)
	}
}

package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"slices"

	"github.com/picket-ha/picket/internal/fleettest"
)

var errSkipped = errors.New("skipped")

// A trial stands in for a test, so that the benchmarks can use the tests' fleets.
type trial struct {
	cleanups []func()
	err      error
}

// runTrial runs f and then its cleanups, and returns why it failed or was skipped.
func runTrial(f func(fleettest.T)) error {
	t := new(trial)
	t.untilFatal(func() { f(t) })
	for _, cleanup := range slices.Backward(t.cleanups) {
		t.untilFatal(cleanup)
	}
	return t.err
}

// untilFatal gives f a goroutine for Fatalf to end. A panic fails only this trial.
func (t *trial) untilFatal(f func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				t.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
		}()
		f()
	}()
	<-done
}

func (t *trial) Helper()          {}
func (t *trial) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }
func (t *trial) Failed() bool     { return t.err != nil && !errors.Is(t.err, errSkipped) }

func (t *trial) TempDir() string {
	dir, err := os.MkdirTemp("", "picket-bench-")
	fleettest.Check(t, err)
	t.Cleanup(func() { fleettest.Check(t, os.RemoveAll(dir)) })
	return dir
}

func (t *trial) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func (t *trial) Errorf(format string, args ...any) {
	t.err = errors.Join(t.err, fmt.Errorf(format, args...))
}

func (t *trial) Fatalf(format string, args ...any) {
	t.Errorf(format, args...)
	runtime.Goexit()
}

func (t *trial) Skipf(format string, args ...any) {
	t.Fatalf("%w: %s", errSkipped, fmt.Sprintf(format, args...))
}

package fleettest

import (
	"time"
)

// T is the part of [testing.TB] that this package uses, so that a program
// other than a test can supply its own.
type T interface {
	Helper()
	Cleanup(func())
	TempDir() string
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// Patience bounds every wait. It is generous, since tests share a loaded
// machine: speed is for the benchmarks to judge.
const Patience = 40 * time.Second

const pollInterval = 50 * time.Millisecond

// Poll calls check until it returns nil or the limit passes, and returns its last error.
func Poll(limit time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; ; pause = min(2*pause, pollInterval) {
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

// Eventually waits until check returns nil, for at most [Patience].
func Eventually(t T, what string, check func() error) {
	t.Helper()
	Within(t, Patience, what, check)
}

// Within waits until check returns nil, for at most the limit.
func Within(t T, limit time.Duration, what string, check func() error) {
	t.Helper()
	if err := Poll(limit, check); err != nil {
		t.Fatalf("waited %v until %s: %v", limit, what, err)
	}
}

// Throughout requires check to return nil for the whole period. It is how a
// test shows that something does not happen.
func Throughout(t T, period time.Duration, what string, check func() error) {
	t.Helper()
	for start := time.Now(); time.Since(start) < period; time.Sleep(pollInterval) {
		if err := check(); err != nil {
			t.Fatalf("after %v it no longer holds that %s: %v", time.Since(start).Round(time.Millisecond), what, err)
		}
	}
}

// Check ends the test if err is not nil.
func Check(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

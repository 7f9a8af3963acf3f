package protocol

import "time"

// These numbers depend on each other: a lease, even with its drift, must end
// before the sentinel that granted it can call the primary down.
const (
	// PingsPerDownAfter is the fewest PING periods in one down-after.
	PingsPerDownAfter = 5
	// PingsPerLease is the length of a lease in PING periods.
	PingsPerLease = 4
	// driftDivisor allows for one clock running 5% slower than another.
	driftDivisor = 20
)

// WithDrift returns how long to wait, on one's own clock, to be sure that
// length has passed on another's.
func WithDrift(length time.Duration) time.Duration { return length + length/driftDivisor }

// Package invariant lets a pure package state what its own logic guarantees.
//
// A broken invariant is a bug, and stopping is safer than deciding on a state
// that cannot be. Never check input with it: bad input gets an error.
package invariant

// Check panics unless the invariant holds. The text says what should be true.
func Check(holds bool, text string) {
	if !holds {
		panic("broken invariant: " + text)
	}
}

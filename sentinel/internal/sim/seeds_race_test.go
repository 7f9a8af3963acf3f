//go:build race

package sim

// A run is one goroutine, so the race detector adds only time. `make test`
// runs all the seeds without it.
const defaultSeeds = 40

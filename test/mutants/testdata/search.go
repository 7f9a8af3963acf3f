// This program reads seeds from its input. For each it prints one line: the
// promise that the simulator found broken, or nothing. It may import the
// simulator only from inside sentinel, so an overlay puts it there.
package main

import (
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/picket-ha/picket/sentinel/internal/sim"
)

func main() {
	debug.SetGCPercent(800)
	for {
		var seed uint64
		if _, err := fmt.Scan(&seed); err != nil {
			return
		}
		fmt.Println(strings.ReplaceAll(play(seed), "\n", " "))
	}
}

func play(seed uint64) (broken string) {
	defer func() {
		if cause := recover(); cause != nil {
			broken = fmt.Sprintf("panic: seed %d: %v", seed, cause)
		}
	}()
	if _, err := sim.Run(sim.Config{Seed: seed}); err != nil {
		return err.Error()
	}
	return ""
}

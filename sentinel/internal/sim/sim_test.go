package sim

import (
	"bytes"
	"flag"
	"os"
	"runtime"
	"strings"
	"sync"
	"testing"
)

var (
	seedFlag  = flag.Int64("seed", -1, "replay this seed, and print its story")
	firstFlag = flag.Int("first", 0, "the first seed to run")
	seedsFlag = flag.Int("seeds", defaultSeeds, "how many seeds to run")
)

func TestSeeds(t *testing.T) {
	if *seedFlag >= 0 {
		if _, err := Run(Config{Seed: uint64(*seedFlag), Trace: os.Stdout}); err != nil {
			t.Fatal(err)
		}
		return
	}
	var (
		mu      sync.Mutex
		totals  [Quorum + 1]Result
		workers sync.WaitGroup
	)
	stride := runtime.GOMAXPROCS(0)
	for first := range stride {
		workers.Go(func() {
			for seed := *firstFlag + first; seed < *firstFlag+*seedsFlag; seed += stride {
				r, err := Run(Config{Seed: uint64(seed)})
				if err != nil {
					t.Errorf("mode %d: %v (replay with -run TestSeeds -seed %d)", r.Mode, err, seed)
				}
				mu.Lock()
				total := &totals[r.Mode]
				total.Failovers += r.Failovers
				total.Levelled += r.Levelled
				total.Acknowledged += r.Acknowledged
				total.Unclean += r.Unclean
				total.SetAside += r.SetAside
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	for mode, total := range totals {
		t.Logf("mode %d: %d failovers, %d of them levelled, %d writes, %d quorums formed anew, %d copies set aside",
			mode, total.Failovers, total.Levelled, total.Acknowledged, total.Unclean, total.SetAside)
		if total.Failovers == 0 || total.Acknowledged == 0 {
			t.Errorf("the runs of mode %d put nothing to the test", mode)
		}
	}
}

func TestABrokenVoteRuleIsCaught(t *testing.T) {
	for seed := range uint64(2000) {
		if _, err := Run(Config{Seed: seed, VoteForAll: true}); err != nil {
			if text := err.Error(); !strings.Contains(text, "two leaders") && !strings.Contains(text, "stored votes") {
				t.Fatalf("caught for the wrong reason: %v", err)
			}
			t.Log(err)
			return
		}
	}
	t.Fatal("voters that vote for every candidate went unnoticed")
}

func TestASeedReplaysItsRun(t *testing.T) {
	for seed := range uint64(10) {
		var first, second bytes.Buffer
		_, _ = Run(Config{Seed: seed, Trace: &first})
		_, _ = Run(Config{Seed: seed, Trace: &second})
		if first.Len() == 0 || !bytes.Equal(first.Bytes(), second.Bytes()) {
			t.Fatalf("seed %d told two stories", seed)
		}
	}
}

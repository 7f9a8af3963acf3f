package election_test

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/picket-ha/picket/election"
)

// A broken invariant panics, so whatever the peers and the caller do must break none.
func TestNoInputBreaksAnInvariant(t *testing.T) {
	id := rapid.SampledFrom([]string{"a", "b", "stock", "stranger", ""})
	epoch := rapid.OneOf(rapid.Uint64Range(0, 6), rapid.Just[uint64](math.MaxUint64))
	vote := rapid.Custom(func(t *rapid.T) election.Vote {
		return election.Vote{Epoch: epoch.Draw(t, "epoch"), For: id.Draw(t, "for")}
	})
	voters := []election.Voter{{ID: "b", Reachable: true}, {ID: "stock", Reachable: true, Stock: true}}
	rapid.Check(t, func(t *rapid.T) {
		now := time.Unix(1000, 0)
		fleet := election.Fleet{Voters: voters[:rapid.IntRange(0, 2).Draw(t, "voters")]}
		e := election.New(election.Config{Self: "a", Epoch: epoch.Draw(t, "epoch"), Vote: vote.Draw(t, "vote")})
		t.Repeat(map[string]func(*rapid.T){
			"wait":   func(t *rapid.T) { now = now.Add(time.Duration(rapid.IntRange(-1, 3).Draw(t, "seconds")) * time.Second) },
			"tick":   func(t *rapid.T) { e.Tick(now, fleet, election.Want(rapid.IntRange(0, 3).Draw(t, "want"))) },
			"settle": func(t *rapid.T) { e.Settle(epoch.Draw(t, "epoch")) },
			"resign": func(*rapid.T) { e.Resign(now) },
			"seize":  func(*rapid.T) { e.Seize() },
			"forget": func(t *rapid.T) { e.Forget(id.Draw(t, "id")) },
			"receive": func(t *rapid.T) {
				claim := election.Claim(rapid.IntRange(-1, 3).Draw(t, "claim"))
				e.Receive(now, fleet, election.Message{From: id.Draw(t, "from"), Vote: vote.Draw(t, "vote"), Claim: claim, AsOf: now})
			},
			"": func(t *rapid.T) {
				if m := e.Message(); m.Claim != election.None && m.Vote.For != "a" {
					t.Fatalf("it claims the epoch of a vote for another: %+v", m)
				}
			},
		})
	})
}

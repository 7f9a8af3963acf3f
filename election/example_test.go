package election_test

import (
	"fmt"
	"time"

	"github.com/picket-ha/picket/election"
)

// Three sentinels all want a leader at the same moment. They elect exactly one.
func Example() {
	ids := []string{"a", "b", "c"}
	sentinels, fleets := map[string]*election.Election{}, map[string]election.Fleet{}
	for _, id := range ids {
		fleet := election.Fleet{Quorum: 2, Stagger: 10 * time.Millisecond}
		for _, other := range ids {
			if other != id {
				fleet.Voters = append(fleet.Voters, election.Voter{ID: other, Reachable: true})
			}
		}
		sentinels[id], fleets[id] = election.New(election.Config{Self: id}), fleet
	}

	start := time.Unix(0, 0)
	for now := start; now.Sub(start) < 100*time.Millisecond; now = now.Add(time.Millisecond) {
		for _, id := range ids {
			e := sentinels[id]
			if e.Tick(now, fleets[id], election.InTurn).Won {
				fmt.Printf("%s leads epoch %d, with the votes of %v\n", id, e.Epoch(), e.Supporters())
			}
			// A real sentinel stores e.Vote() durably here, before it sends anything.
			message := e.Message()
			message.AsOf = now
			for _, to := range fleets[id].Voters {
				sentinels[to.ID].Receive(now, fleets[to.ID], message)
			}
		}
	}
	// Output:
	// c leads epoch 1, with the votes of [a b c]
}

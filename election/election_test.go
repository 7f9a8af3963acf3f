package election_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/transcript"
)

type room struct {
	start, now  time.Time
	ids         []string
	quorum      int
	crowding    time.Duration
	members     map[string]*election.Election
	unreachable []string
	stock       []string
	wants       map[string]election.Want
}

func (r *room) fleet(self string) election.Fleet {
	f := election.Fleet{Quorum: r.quorum, Stagger: 10 * time.Millisecond, Crowding: r.crowding, Salt: "g"}
	for _, id := range r.ids {
		if id != self {
			f.Voters = append(f.Voters, election.Voter{
				ID: id, Reachable: !slices.Contains(r.unreachable, id), Stock: slices.Contains(r.stock, id),
			})
		}
	}
	return f
}

func (r *room) tell(id string, results ...election.Ready) string {
	var words []string
	e := r.members[id]
	for _, ready := range results {
		for _, did := range []struct {
			happened bool
			word     string
		}{
			{ready.Lost, "gives up"},
			{ready.Campaigned, "campaigns"},
			{ready.Voted, fmt.Sprintf("saves vote=%s epoch=%d", e.Vote().For, e.Vote().Epoch)},
			{ready.Won, fmt.Sprintf("leads with %v", e.Supporters())},
		} {
			if did.happened {
				words = append(words, did.word)
			}
		}
	}
	if words == nil {
		words = []string{fmt.Sprintf("keeps vote=%s epoch=%d", e.Vote().For, e.Vote().Epoch)}
	}
	if wake := results[len(results)-1].Wake; wake.After(r.now) {
		words = append(words, fmt.Sprint("wakes at ", wake.Sub(r.start)))
	}
	return id + " " + strings.Join(words, "; ")
}

func (r *room) tick(id string) election.Ready {
	return r.members[id].Tick(r.now, r.fleet(id), r.wants[id])
}

func TestTranscripts(t *testing.T) {
	transcript.Run(t, func(t *testing.T) func(transcript.Command) []string {
		r := &room{start: time.Unix(1000, 0), now: time.Unix(1000, 0), members: map[string]*election.Election{}, wants: map[string]election.Want{}}
		return func(c transcript.Command) (lines []string) {
			r.now = r.start.Add(c.Duration("at", r.now.Sub(r.start)))
			list := func(key string) []string {
				return strings.FieldsFunc(c.String(key), func(r rune) bool { return r == ',' })
			}
			switch c.Name {
			case "fleet":
				r.ids, r.quorum, r.stock = list("ids"), c.Int("quorum", 2), list("stock")
				r.crowding = c.Duration("crowding", 0)
				for _, id := range r.ids {
					r.members[id] = election.New(election.Config{Self: id})
				}
			case "unreachable":
				r.unreachable = list("ids")
			case "restart":
				old := r.members[c.String("id")]
				r.members[c.String("id")] = election.New(election.Config{Self: c.String("id"), Epoch: old.Epoch(), Vote: old.Vote()})
			case "want", "tick":
				for _, id := range list("ids") {
					if c.Name == "want" {
						r.wants[id] = map[bool]election.Want{true: election.AtOnce, false: election.InTurn}[c.Has("now")]
					}
					lines = append(lines, r.tell(id, r.tick(id)))
				}
			case "send":
				m := r.members[c.String("from")].Message()
				m.AsOf = r.start.Add(c.Duration("as-of", r.now.Sub(r.start)))
				if c.Has("ask") {
					m.Claim, m.Vote = election.Candidate, election.Vote{Epoch: uint64(c.Int("ask", 0)), For: m.From}
				}
				for _, id := range list("to") {
					lines = append(lines, r.tell(id, r.members[id].Receive(r.now, r.fleet(id), m), r.tick(id)))
				}
			default:
				t.Fatalf("unknown command %s", c.Name)
			}
			return lines
		}
	})
}

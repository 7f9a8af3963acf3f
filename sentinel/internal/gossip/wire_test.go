package gossip

import (
	"bytes"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// Sentinels of different releases talk to each other, so the names in this file never change.
func golden(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/parcel.json")
	if err != nil {
		t.Fatal(err)
	}
	return bytes.TrimSpace(data)
}

func TestBatchKeepsItsWireForm(t *testing.T) {
	batch, err := Decode(golden(t))
	if err != nil {
		t.Fatal(err)
	}
	if got := batch.Encode(); !bytes.Equal(got, golden(t)) {
		t.Fatalf("got %s", got)
	}
}

// A round trip alone would not notice two fields that swap their names.
func TestGoldenBatchKeepsItsMeaning(t *testing.T) {
	want := Batch{
		Addr: "10.0.1.2:26379",
		States: []wire.PeerState{{
			Group: "g", From: "b", Boot: 1000, Stamp: 2000, Echo: 1500, WantsReply: true,
			Config:      wire.Config{ConfigEpoch: 3, Primary: "10.0.0.1:6379", Leader: "c", Lineage: wire.Lineage{ID: "L2", Parent: "L1", Fork: 99}},
			Maintenance: wire.Maintenance{On: true, Version: 5},
			Down:        true, VoteEpoch: 4, VoteFor: "b", Claim: election.Leader, FailingOver: true, Following: true,
			LeaseMs: 700, QuorumDurability: true, Reaches: []string{"a", "c"},
		}},
		History: []view.Failover{{
			Group: "g", Epoch: 3, Kind: "failover", Cause: "down", Leader: "c", Votes: []string{"b", "c"}, Voters: 3,
			From: "10.0.0.2:6379", To: "10.0.0.1:6379", Outcome: view.OutcomeDone, Started: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
			Candidates: []view.Candidate{{Addr: "10.0.0.1:6379", Priority: 100, Offset: 99, Won: true, Reason: "first"}},
			Steps:      []view.Step{{Name: "fence", AtMs: 1.5, Detail: "10.0.0.1:6379"}},
		}},
	}
	if got, err := Decode(golden(t)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the golden batch reads as %+v, %v", got, err)
	}
}

func TestParseSender(t *testing.T) {
	want := Sender{"abc", "[::1]:26379"}
	if got, err := ParseSender(want.String()); err != nil || got != want {
		t.Fatalf("got %+v, %v", got, err)
	}
	for _, bad := range []string{"", "abc", "@h:1", "abc@h", "abc@h:0", "a/b@h:1"} {
		if _, err := ParseSender(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

type everyoneAnswers struct{}

func (everyoneAnswers) Peer(string) wire.PeerLink      { return wire.PeerLink{Reachable: true} }
func (everyoneAnswers) Resolve(string) (string, error) { return "", nil }
func (everyoneAnswers) Claimed(_, _ string) bool       { return false }
func (everyoneAnswers) Broken() string                 { return "" }
func (everyoneAnswers) Load() group.Load               { return group.Load{} }

// FuzzBatch goes past the parser: whatever decodes is given to a group.
func FuzzBatch(f *testing.F) {
	f.Add(golden(f))
	f.Add([]byte(`{"addr":"h:1","notes":[{"from":"b","primary":"10.0.0.1:6379","down":true,"claim":1,"vote_epoch":1,"vote_for":"b"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		batch, err := Decode(data)
		if err != nil {
			return
		}
		now := time.Unix(1000, 0)
		g := group.New(now, group.Options{
			Name: "g", Self: "a", World: everyoneAnswers{},
			Settings: group.Settings{Quorum: 2, DownAfter: time.Second, FailoverTimeout: time.Minute, ParallelSyncs: 1},
			Durable:  group.Durable{Config: wire.Config{Primary: "10.0.0.1:6379"}},
		})
		for _, peerState := range batch.States {
			before := g.Durable()
			now = now.Add(150 * time.Millisecond)
			g.Step(now, wire.PeerStateReceived{Addr: batch.Addr, State: peerState})
			after := g.Durable()
			if after.ConfigEpoch < before.ConfigEpoch || after.VoteEpoch < before.VoteEpoch || !wire.ValidAddr(after.Primary) {
				t.Fatalf("%+v became %+v", before, after)
			}
			g.Snapshot()
		}
	})
}

package state

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

var version1 = State{
	Header: Header{
		ID:      "0123456789abcdef0123456789abcdef01234567",
		Options: Overrides{"announce-ip": {Value: Values{"10.0.1.1"}, InFile: Values{""}}},
		Removed: map[string]string{"old": "10.0.0.9:6379"},
	},
	Groups: []Group{{
		Name: `<cache> "é"`, Configured: "10.0.0.1:6379",
		Options: Overrides{"auth-pass": {Value: Values{"not\xffUTF-8 \\ \""}, InFile: Values{""}}},
		Durable: group.Durable{
			Config: wire.Config{ConfigEpoch: 3, Primary: "10.0.0.2:6379", Leader: "b", Lineage: wire.Lineage{ID: "L2", Parent: "L1", Fork: 99}},
			Epoch:  5, VoteEpoch: 4, VoteFor: "b", Replicas: []string{"10.0.0.1:6379", "[::1]:6379"},
			Voters: []group.Voter{{ID: "b", Addr: "sentinel-b:26379"}}, Maintenance: wire.Maintenance{On: true, Version: 7},
			Identity: "0123456789abcdef0123456789abcdef01234567", // by migration
		},
	}},
}

var recordVersion1 = view.Failover{
	Group: "cache", Epoch: 3, Kind: "failover", Cause: "down", Leader: "b", Votes: []string{"a", "b"}, Voters: 3,
	From: "10.0.0.1:6379", To: "10.0.0.2:6379", Outcome: view.OutcomeDone, Started: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC),
	Candidates: []view.Candidate{{Addr: "10.0.0.2:6379", Priority: 100, Offset: 99, Won: true, Reason: "first"}},
	Steps:      []view.Step{{Name: "fence", AtMs: 1.5}},
}

func must[T any](t *testing.T) func(T, error) T {
	return func(v T, err error) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func TestVersion1OpensWhole(t *testing.T) {
	if got := must[State](t)(Load(vfs.OS{}, "testdata/v1.state")); !reflect.DeepEqual(got, version1) {
		t.Errorf("got %+v", got)
	}
	h := NewHistory()
	if err := h.Load(vfs.OS{}, HistoryPath("testdata/v1.state")); err != nil || !reflect.DeepEqual(h.All(), []view.Failover{recordVersion1}) {
		t.Errorf("got %+v, %v", h.All(), err)
	}
}

func version3() State {
	s, g := version1, version1.Groups[0]
	g.Identity, g.Successor = "1d", "10.0.0.7:6379"
	g.Memory = failover.Memory{
		Chain: []failover.History{{ID: "L1"}, {ID: "L2", Parent: "L1", Fork: 99, Epoch: 3}}, RunID: "r2",
		Hints: []failover.Hint{{
			Addr: "10.0.0.1:6379", InSync: true, Epoch: 3, Serial: 2, Held: 120, RunID: "r1", Upstream: "[::1]:6379",
			NodeID: "n1", Leased: true, Member: "n0",
		}},
	}
	a, b := protocol.Voter{Identity: "1d", ID: s.ID, Addr: "sentinel-a:26379"}, protocol.Voter{Identity: "2d", ID: "b", Addr: "sentinel-b:26379"}
	g.Electorate = protocol.Voters{Ballot: 6, By: "2d", Set: []protocol.Voter{b, a}, Previous: []protocol.Voter{b}}
	g.Ballot, g.Bound = wire.Ballot{Epoch: 8, For: "b"}, wire.Bound{Granted: true, Replicas: []string{"n1"}}
	s.Groups = []Group{g}
	return s
}

func TestVersion3OpensWhole(t *testing.T) {
	if got := must[State](t)(Load(vfs.OS{}, "testdata/v3.state")); !reflect.DeepEqual(got, version3()) {
		t.Errorf("got %+v", got)
	}
}

func TestSaveWritesTheGoldenFiles(t *testing.T) {
	dir, h := t.TempDir(), NewHistory()
	path, historyPath := filepath.Join(dir, "v3.state"), filepath.Join(dir, "v1.state.history")
	h.Add(recordVersion1)
	if err := Save(vfs.OS{}, path, version3().Header, [][]byte{version3().Groups[0].Encode()}); err != nil {
		t.Fatal(err)
	}
	if err := h.Save(vfs.OS{}, historyPath); err != nil {
		t.Fatal(err)
	}
	read := must[[]byte](t)
	for _, written := range []string{path, historyPath} {
		if got := read(os.ReadFile(written)); !bytes.Equal(got, read(os.ReadFile("testdata/"+filepath.Base(written)))) {
			t.Errorf("the format changed without a new version:\n%s", got)
		}
		if mode := must[os.FileInfo](t)(os.Stat(written)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", written, mode)
		}
	}
}

func TestVersion2OpensWhole(t *testing.T) {
	want := State{
		Header: Header{ID: version1.ID, Clusters: []Cluster{{
			Name: "shop", Seed: "10.0.0.1:7000", Configured: true, Options: Overrides{"durability": {Value: Values{"quorum"}, InFile: Values{"async"}}},
		}}},
		Groups: []Group{{Name: "shop-89abcdef", Cluster: "shop", Shard: strings.Repeat("89abcdef", 5), Durable: version1.Groups[0].Durable}},
	}
	if got := must[State](t)(Load(vfs.OS{}, "testdata/v2.state")); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestDamageIsRefusedAndLeftAlone(t *testing.T) {
	good := string(must[[]byte](t)(os.ReadFile("testdata/v1.state")))
	for damaged, cause := range map[string]string{
		"":                 "corrupt",
		good[:len(good)/2]: "corrupt",
		"{}":               "not a picket-sentinel-state file",
		strings.Replace(good, `"vote_epoch":4`, `"vote_epoch":1`, 1): "checksum",
		strings.Replace(good, `"version":1`, `"version":4`, 1):       "newer release",
	} {
		path := filepath.Join(t.TempDir(), "state")
		if err := os.WriteFile(path, []byte(damaged), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(vfs.OS{}, path); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), path) {
			t.Errorf("want %q, got %v", cause, err)
		}
	}
}

func TestHistoryIsBoundedAndKeepsRealFailovers(t *testing.T) {
	h := NewHistory()
	add := func(epoch int, outcome string) bool {
		changed, _ := h.Add(view.Failover{Group: "g", Epoch: uint64(epoch), Outcome: outcome})
		return changed
	}
	if !add(1, view.OutcomePromoted) || !add(1, view.OutcomeDone) || add(1, view.OutcomePromoted) {
		t.Error("only the later account of an attempt should replace the other")
	}
	for epoch := 2; epoch < 100; epoch++ {
		add(epoch, view.OutcomeAborted)
	}
	if records := h.Of("g"); len(records) != 1+maxAborted || records[0].Outcome != view.OutcomeDone {
		t.Errorf("got %+v", records)
	}
	for epoch := 100; epoch < 200; epoch++ {
		add(epoch, view.OutcomeDone)
	}
	if len(h.Of("g")) != maxRecords || add(1, view.OutcomeDone) {
		t.Error("gossip could bring back, and spread for ever, a record that was trimmed")
	}
}

func TestRemoveLeftovers(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"s.state", ".s.state123", ".s.state.bak", ".other.state123"} {
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	RemoveLeftovers(vfs.OS{}, filepath.Join(dir, "s.state"))
	if got := fmt.Sprint(must[[]os.DirEntry](t)(os.ReadDir(dir))); got != "[- .other.state123 - .s.state.bak - s.state]" {
		t.Error(got)
	}
}

package replication

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/internal/vfs"
)

func id(digit rune) string { return strings.Repeat(string(digit), 40) }

func goldenState(version int) supervision.State {
	s := supervision.State{
		Version: version, NodeID: id('a'), Epoch: 8, Fenced: true, PromiseMs: 800, SyncedLog: true,
		Entry: supervision.EpochEntry{Epoch: 7, Members: []string{id('a'), id('b')}, Previous: []string{id('a')}}, StoppedAt: id('f') + ":1234",
	}
	if version >= 2 {
		s.Branches = protocol.Chain{{ID: id('e'), Parent: id('f'), Fork: 1234}}
		s.Record = protocol.Record{Epoch: 7, Primary: "10.0.0.1:6379"}.String()
	}
	return s
}

func TestEveryStateFileVersionOpensWhole(t *testing.T) {
	for version, path := range map[int]string{1: "testdata/v1.state", 2: "testdata/v2.state"} {
		got, err := loadState(vfs.OS{}, path)
		if err != nil || !reflect.DeepEqual(got, goldenState(version)) {
			t.Errorf("version %d: loaded %+v, %v", version, got, err)
		}
	}
}

func TestStateFileFormatIsStable(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	if err := saveState(vfs.OS{}, path, goldenState(2)); err != nil {
		t.Fatal(err)
	}
	golden, _ := os.ReadFile("testdata/v2.state")
	if saved, _ := os.ReadFile(path); string(saved) != string(golden) {
		t.Errorf("saved:\n%s", saved)
	}
}

func TestBadStateFileIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	golden, _ := os.ReadFile("testdata/v2.state")
	edited := func(from, to string) string { return strings.Replace(string(golden), from, to, 1) }
	for text, want := range map[string]string{
		edited(`"version":2`, `"version":3`): "newer", edited(`"version":2`, `"version":1`): "damaged",
		edited(`"epoch": 8`, `"epoch": 3`): "checksum",
		`{"version": 2}`:                   "damaged", `{"version": 1}`: "damaged", `{"version": 1`: "damaged", `{}`: "damaged", "": "damaged",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := loadState(vfs.OS{}, path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

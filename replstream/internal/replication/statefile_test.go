package replication

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/supervision"
)

func id(digit rune) string { return strings.Repeat(string(digit), 40) }

func TestStateFileFormatIsStable(t *testing.T) {
	want := supervision.State{
		Version: 1, NodeID: id('a'), Epoch: 8, Fenced: true, PromiseMs: 800, SyncedLog: true,
		Entry: supervision.EpochEntry{Epoch: 7, Members: []string{id('a'), id('b')}, Previous: []string{id('a')}}, StoppedAt: id('f') + ":1234",
	}
	if got, err := loadState("testdata/v1.state"); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("loaded %+v, %v", got, err)
	}
	path := filepath.Join(t.TempDir(), "state")
	if err := saveState(path, want); err != nil {
		t.Fatal(err)
	}
	golden, _ := os.ReadFile("testdata/v1.state")
	if saved, _ := os.ReadFile(path); string(saved) != string(golden) {
		t.Errorf("saved:\n%s", saved)
	}
}

func TestBadStateFileIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state")
	for text, want := range map[string]string{`{"version": 2}`: "newer", `{"version": 1`: "damaged", `{}`: "damaged", "": "damaged"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := loadState(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

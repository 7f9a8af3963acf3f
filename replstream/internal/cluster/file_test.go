package cluster

import (
	"bytes"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

func id(digit string) string { return strings.Repeat(digit, 40) }

var (
	sampleClaims  = layout.Spans{}.Add(0, layout.Claim{Shard: id("a"), Epoch: 1}).Add(1, layout.Claim{Shard: id("b"), Epoch: 2, Released: true})
	sampleMoves   = []slots.Move{{Slot: 0, Shard: id("b")}, {Slot: 9, Importing: true, Shard: id("b")}}
	sampleRecalls = []slots.Move{{Slot: 7, Importing: true, Shard: id("b")}}

	sampleFile = contents{
		Gossip: layout.Gossip{From: id("1"), Claims: sampleClaims, Cards: []layout.Card{
			{ID: id("1"), Joined: 10, Revision: 11, Shard: id("a"), Endpoint: layout.Endpoint{Host: "10.0.0.1", Port: 7000}, Led: 1, ConfigEpoch: 1},
			{ID: id("2"), Joined: 20, Revision: 21, Shard: id("a"), Endpoint: layout.Endpoint{Host: "10.0.0.2", Hostname: "b.example", TLSPort: 7001}, Primary: true, Led: 4},
			{ID: id("3"), Joined: 30, Revision: 31, Forgotten: true},
		}},
		Follows: replication.Address{Host: "10.0.0.2", Port: 7001}, Moves: sampleMoves, Recalls: sampleRecalls,
	}
)

// golden returns a stored file, which what is written now must equal. A new version adds a file.
func golden(t *testing.T, path string, written []byte) []byte {
	t.Helper()
	stored, err := os.ReadFile(path)
	if err != nil || !bytes.Equal(stored, written) {
		t.Fatalf("%s (%v) is not what is written now:\n%s", path, err, written)
	}
	return stored
}

func TestGoldenFiles(t *testing.T) {
	written, err := sampleFile.encode()
	if err != nil {
		t.Fatal(err)
	}
	if got, err := decodeFile(golden(t, "testdata/v1.conf", written)); err != nil || !reflect.DeepEqual(got, sampleFile) {
		t.Errorf("the cluster file reads as %+v, %v", got, err)
	}
	entry := layout.Entry{
		Version: 1, Shard: id("a"), Claims: sampleClaims, Open: sampleMoves, Close: []int{5}, Recall: sampleRecalls, EndRecall: []int{6},
		Doubts: []layout.Doubt{{Key: []byte("sent"), Served: true}}, Settled: [][]byte{[]byte("moved")},
	}
	if got, err := layout.ParseEntry(golden(t, "testdata/v1.entry", entry.Encode())); err != nil || !reflect.DeepEqual(got, entry) {
		t.Errorf("the entry reads as %+v, %v", got, err)
	}
}

func TestBadFilesAreRefused(t *testing.T) {
	good, _ := sampleFile.encode()
	nameless, _ := contents{Gossip: layout.Gossip{From: id("1")}}.encode()
	for want, text := range map[string]string{
		"is Redis's":        id("1") + " :0@0 myself,master - 0 0 0 connected\nvars currentEpoch 0 lastVoteEpoch 0\n",
		"run a newer one":   strings.Replace(string(good), `"version": 1`, `"version": 2`, 1),
		"wrong checksum":    strings.Replace(string(good), "7000", "7002", 1),
		"no format":         "{}",
		"its own node":      string(nameless),
		"end of JSON input": "",
	} {
		if _, err := decodeFile([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for end := range len(good) - 1 {
		if _, err := decodeFile(good[:end]); err == nil {
			t.Fatalf("a file that is cut off at byte %d was taken", end)
		}
	}
}

func FuzzDecodeFile(f *testing.F) {
	good, _ := sampleFile.encode()
	f.Add(good)
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := decodeFile(data); err == nil && c.Card(c.From) == nil {
			t.Fatal("a file without its own node was taken")
		}
	})
}

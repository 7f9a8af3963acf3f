package command

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

func (n *testNode) beginSnapshot() (snapshot *Snapshot) {
	n.locked(func() { snapshot = n.Snapshot() })
	return snapshot
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// finish returns a snapshot as a file, and calls meanwhile between its chunks.
func finish(t *testing.T, snapshot *Snapshot, meanwhile func()) []byte {
	var file bytes.Buffer
	w, err := rdb.NewWriter(&file, rdb.Header{Streams: snapshot.HasStreams()})
	fleettest.Check(t, err)
	_, err = snapshot.WriteTo(writerFunc(func(chunk []byte) (int, error) {
		meanwhile()
		return w.Write(chunk)
	}))
	fleettest.Check(t, errors.Join(err, w.Close()))
	return file.Bytes()
}

func (n *testNode) load(file []byte) error {
	dataset, err := n.Load(rdb.NewReader(bytes.NewReader(file)), false)
	if err == nil {
		n.locked(func() { n.Install(dataset) })
	}
	return err
}

func contentsInRedis(t *testing.T, file []byte) map[string]string {
	dir := t.TempDir()
	fleettest.Check(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), file, 0o600))
	redis := startRedis(t, "dir "+dir)
	redis.AwaitInfo("loading", 0)
	return contentsOf(t, redis.Addr())
}

func TestASnapshotIsOfOneMomentWhileCommandsGoOn(t *testing.T) {
	node, copied := startNode(t, Hooks{}), startNode(t, Hooks{})
	c, generator := node.connect(), workload.NewRepeatable(5)
	runWorkload(c, generator, 3000)
	c.do("DEBUG POPULATE 300 filler 4000")
	want := contentsOf(t, node.addr)
	file := finish(t, node.beginSnapshot(), func() { runWorkload(c, generator, 300) })
	fleettest.Check(t, copied.load(file))
	checkSameContents(t, contentsOf(t, copied.addr), want)
	t.Run("in Redis", func(t *testing.T) { checkSameContents(t, contentsInRedis(t, file), want) })
}

func TestASnapshotOutlivesItsKeyspaceButNotAbort(t *testing.T) {
	node := startNode(t, Hooks{})
	c := node.connect()
	c.do("SET k v")
	kept, abandoned, empty := node.beginSnapshot(), node.beginSnapshot(), node.NewDataset()
	node.locked(func() {
		node.Install(empty)
		abandoned.Abort()
	})
	if _, err := abandoned.WriteTo(io.Discard); !errors.Is(err, ErrAborted) {
		t.Errorf("an aborted snapshot gave %v", err)
	}
	c.want("GET k", "$nil")
	fleettest.Check(t, node.load(finish(t, kept, func() {})))
	c.want("GET k", `"v"`)
}

func fixture(t *testing.T, name string) []byte {
	file, err := os.ReadFile("../../../internal/rdb/testdata/" + name + ".rdb")
	fleettest.Check(t, err)
	return file
}

// The rdb package compares what it decodes with each fixture's JSON. Here the
// keys must come out of the store as they went in, and mean the same to Redis.
func TestFixturesPassThroughTheStoreUnchanged(t *testing.T) {
	for _, name := range []string{"redis-6.2.16", "redis-7.0.15", "redis-7.4.1", "valkey-8.0.1"} {
		t.Run(name, func(t *testing.T) {
			node := startNode(t, Hooks{})
			fleettest.Check(t, node.load(fixture(t, name)))
			saved := finish(t, node.beginSnapshot(), func() {})
			checkSameContents(t, decoded(t, saved), decoded(t, fixture(t, name)))
			t.Run("in Redis", func(t *testing.T) { checkSameContents(t, contentsInRedis(t, saved), contentsOf(t, node.addr)) })
		})
	}
}

// decoded renders a file's keys, whatever the order of their members.
func decoded(t *testing.T, file []byte) map[string]string {
	keys := map[string]string{}
	for r := rdb.NewReader(bytes.NewReader(file)); ; {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return keys
		}
		fleettest.Check(t, err)
		members := map[string]any{}
		for i := 0; i < len(e.Items); i++ {
			switch item := string(e.Items[i]); e.Kind {
			case rdb.KindList:
				members[fmt.Sprint(i)] = item
			case rdb.KindHash:
				i++
				members[item] = string(e.Items[i])
			case rdb.KindSortedSet:
				members[item] = either(e.Scores[i] == 0, 0, e.Scores[i])
			default:
				members[item] = true
			}
		}
		if e.Kind == rdb.KindStream {
			for _, group := range e.Stream.Groups {
				for i := range group.Consumers {
					group.Consumers[i].ActiveAt = 0 // the version that is written lacks it
				}
			}
		}
		keys[fmt.Sprint(e.DB, "/", string(e.Key))] = fmt.Sprintf("%v %d %q %v %v", e.Kind, e.ExpireAt, e.String, members, e.Stream)
	}
}

func TestAFailedLoadNamesTheCauseAndLeavesTheData(t *testing.T) {
	fileOf := func(records ...[]byte) []byte {
		var file bytes.Buffer
		w, _ := rdb.NewWriter(&file, rdb.Header{})
		_, err := w.Write(bytes.Join(records, nil))
		fleettest.Check(t, errors.Join(err, w.Close()))
		return file.Bytes()
	}
	key := rdb.AppendString(rdb.AppendKey(nil, rdb.KindString, "k", 0), "v")
	member := rdb.AppendString(nil, "m")
	node := startNode(t, Hooks{})
	c := node.connect()
	c.do("SET k old")
	for cause, file := range map[string][]byte{
		"field":             fixture(t, "redis-7.4.1-hash-ttl"),
		"offset":            fixture(t, "redis-7.0.15")[:2000],
		"raise `databases`": fileOf(rdb.AppendSelectDB(nil, 16), key),
		"it occurs twice":   fileOf(key, key),
		"a member":          fileOf(rdb.AppendLen(rdb.AppendKey(nil, rdb.KindSet, "s", 0), 2), member, member),
	} {
		if err := node.load(file); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error with %q", err, cause)
		}
	}
	c.want("GET k", `"old"`)
}

func TestDumpAndRestoreGoBothWaysWithRedis(t *testing.T) {
	node, redis := startNode(t, Hooks{}), startRedis(t)
	ours, theirs := node.connect(), dial(t, redis.Addr())
	runWorkload(ours, workload.NewRepeatable(9), 2500)
	want := contentsOf(t, node.addr)
	transfer := func(from, to *client) {
		to.do("FLUSHALL")
		for db := range 16 {
			to.do(fmt.Sprint("SELECT ", db))
			for _, key := range from.do(fmt.Sprint("SELECT ", db, "; KEYS *")).Items {
				deadline, payload := from.do("PEXPIRETIME "+resp.Quote(key.Str)).Int, from.do("DUMP "+resp.Quote(key.Str)).Str
				to.sendAll([]string{"RESTORE", key.Str, fmt.Sprint(max(0, deadline)), payload, "ABSTTL"})
				to.next("+OK")
			}
		}
	}
	transfer(ours, theirs)
	checkSameContents(t, contentsOf(t, redis.Addr()), want)
	transfer(theirs, ours)
	checkSameContents(t, contentsOf(t, node.addr), want)
}

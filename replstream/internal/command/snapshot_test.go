package command

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/rdb"
)

const largeMembers = 6000

// fillLarge makes a collection of each type, named after the type, of about 600 kB.
func fillLarge(c *client) {
	padding := strings.Repeat("x", 90)
	commands := [][]string{{"RPUSH", "list"}, {"SADD", "set"}, {"HSET", "hash"}, {"ZADD", "zset"}}
	for i := range largeMembers {
		n := strconv.Itoa(i)
		commands[0], commands[1] = append(commands[0], n+padding), append(commands[1], n+padding)
		commands[2], commands[3] = append(commands[2], n, padding), append(commands[3], n, n+padding)
		commands = append(commands, []string{"XADD", "stream", n + "-1", "f", padding})
	}
	c.sendAll(commands...)
	for range commands {
		c.receive()
	}
	c.do("XGROUP CREATE stream g 0; XREADGROUP GROUP g a COUNT 3000 STREAMS stream >; XREADGROUP GROUP g b COUNT 2000 STREAMS stream >")
}

func TestLargeCollectionsAreWrittenInPiecesAndOfOneMoment(t *testing.T) {
	for name, upheaval := range map[string]string{
		"changed": "PING",
		"deleted": "DEL list set hash zset stream",
		"flushed": "FLUSHALL",
		"moved":   "RENAME list l; MOVE set 1; COPY hash h; SWAPDB 0 2; SELECT 2; LPOP l 100",
	} {
		t.Run(name, func(t *testing.T) {
			node, copied, random := startNode(t, Hooks{}), startNode(t, Hooks{}), rand.New(rand.NewPCG(1, 2))
			c := node.connect()
			fillLarge(c)
			c.do("SELECT 3; DEBUG POPULATE 100 small 2000; SELECT 0")
			want, snapshot := contentsOf(t, node.addr), node.beginSnapshot()

			var file bytes.Buffer
			w, err := rdb.NewWriter(&file, rdb.Header{Streams: true})
			fleettest.Check(t, err)
			writes := 0
			_, err = snapshot.WriteTo(writerFunc(func(piece []byte) (int, error) {
				if len(piece) > 2*snapshotChunkBytes {
					t.Errorf("%d bytes were encoded at once", len(piece))
				}
				if writes++; writes == 5 {
					c.do(upheaval)
				}
				c.do(fmt.Sprintf("LSET list %[1]d new; RPOP list; LPUSH list new; SPOP set 20; SADD set %[1]d; HSET hash %[1]d new; HDEL hash %[2]d;"+
					"ZPOPMIN zset 20; ZADD zset %[1]d new; XDEL stream %[1]d-1; XADD stream * f new; XACK stream g %[2]d-1; XCLAIM stream g c 0 %[3]d-1;"+
					"SET small:%[4]d new; COPY small:%[4]d small:%[4]d DB 3 REPLACE",
					random.IntN(largeMembers), random.IntN(largeMembers), random.IntN(largeMembers), writes))
				return w.Write(piece)
			}))
			fleettest.Check(t, errors.Join(err, w.Close()))
			fleettest.Check(t, copied.load(file.Bytes()))
			checkSameContents(t, contentsOf(t, copied.addr), want)
			if name == "changed" {
				t.Run("in Redis", func(t *testing.T) { checkSameContents(t, contentsInRedis(t, file.Bytes()), want) })
			}
		})
	}
}

func TestAStreamIsWrittenAsInTheGoldenFile(t *testing.T) {
	node, golden := startNode(t, Hooks{}), fixture(t, "golden-v10")
	fleettest.Check(t, node.load(golden))
	const typeBytes, trailerBytes = 1, 10
	payload := node.connect().do("SELECT 3; DUMP stream").Str
	if value := payload[typeBytes : len(payload)-trailerBytes]; !bytes.Contains(golden, []byte("stream"+value+"\xff")) {
		t.Errorf("the file lacks %q", value)
	}
}

func TestAbortEndsASnapshotWithinALargeCollection(t *testing.T) {
	node := startNode(t, Hooks{})
	c := node.connect()
	fillLarge(c)
	snapshot, writes := node.beginSnapshot(), 0
	_, err := snapshot.WriteTo(writerFunc(func(piece []byte) (int, error) {
		writes++
		c.do("FLUSHALL")
		node.locked(snapshot.Abort) // which unmaps what was being read
		return len(piece), nil
	}))
	if !errors.Is(err, ErrAborted) || writes != 1 {
		t.Errorf("got %v after %d writes", err, writes)
	}
}

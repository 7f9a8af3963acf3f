package relay

import (
	"bytes"
	"hash/maphash"
	"math"
	"slices"
	"strconv"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

var keySeed = maphash.MakeSeed()

// slotKey is the key of a request that may have several in the slot.
func slotKey(slot int) uint64 { return uint64(slot) + 1 }

// spread routes a command in a cluster.
func (s *session) spread(c *catalog.Command, cmd resp.Command) {
	switch c.InCluster {
	case catalog.SplitValues, catalog.SplitCount, catalog.SplitPairs:
		if s.split(c, cmd.Args) {
			return
		}
	case catalog.AllSame, catalog.AllCount, catalog.AllKeys, catalog.AllTrue:
		s.broadcast(c, cmd.Raw)
		return
	case catalog.Cursor:
		s.scan(c, cmd.Args)
		return
	case catalog.Nowhere, catalog.ByKey, catalog.Anywhere, catalog.Least:
	}
	if c.Name == "ping" && len(cmd.Args) == 1 { // no one shard speaks for the cluster
		s.reply([]byte("+PONG\r\n"))
		return
	}
	r := s.keyedRequest(c, cmd)
	if c.Name == "info" {
		r.then = asStandalone
	}
	s.submit(r)
}

func (s *session) keyedRequest(c *catalog.Command, cmd resp.Command) *request {
	r := s.requestFor(c, cmd)
	if first, several := c.FirstKey(cmd.Args); first > 0 {
		r.several = several
		s.aim(r, cmd.Args[first])
	}
	return r
}

// aim has a request go to the shard of a key, if there are shards.
func (s *session) aim(r *request, key []byte) {
	if s.worker.proxy.sharded {
		r.slot, r.key = slots.Of(key), maphash.Bytes(keySeed, key)
	}
}

// split sends each slot its keys, and reports false if one request will do.
func (s *session) split(c *catalog.Command, args [][]byte) bool {
	step := 1
	if c.InCluster == catalog.SplitPairs {
		step = 2
	}
	if len(args) == 1+step {
		return false
	}
	var parts [][][]byte
	partOf, bySlot := make([]int, 0, len(args)), map[int]int{}
	for entry := range slices.Chunk(args[1:], step) {
		slot := slots.Of(entry[0])
		part, seen := bySlot[slot]
		if !seen {
			part, bySlot[slot] = len(parts), len(parts)
			parts = append(parts, [][]byte{args[0]})
		}
		parts[part], partOf = append(parts[part], entry...), append(partOf, part)
	}
	if len(parts) == 1 {
		return false
	}
	j := &joiner{command: c, parts: len(parts), partOf: partOf}
	var raw []byte
	for _, part := range parts {
		raw = resp.AppendCommand(raw[:0], part...)
		r := s.keyedRequest(c, resp.Command{Args: part, Raw: raw})
		r.then = j.add
		s.submit(r)
	}
	return true
}

// broadcast addresses each shard by a slot, so that a request follows its shard through a failover.
func (s *session) broadcast(c *catalog.Command, raw []byte) {
	shards := s.worker.routes.Shards
	j := &joiner{command: c, parts: len(shards)}
	for _, slot := range shards {
		r := s.newRequest(raw, traitsOf(c, len(raw)))
		r.slot, r.alone, r.then = slot, true, j.add
		s.submit(r)
	}
}

// scan visits the shards in the order of their first slots. The client's cursor
// holds that slot, and above it the node's cursor.
func (s *session) scan(c *catalog.Command, args [][]byte) {
	cursor, err := strconv.ParseUint(string(args[1]), 10, 64)
	if err != nil {
		s.replyError("ERR invalid cursor")
		return
	}
	shards := s.worker.routes.Shards
	slot := max(int(cursor%slots.Count), shards[0])
	args = slices.Concat(args[:1], [][]byte{strconv.AppendUint(nil, cursor/slots.Count, 10)}, args[2:])
	raw := resp.AppendCommand(nil, args...)
	r := s.newRequest(raw, traitsOf(c, len(raw)))
	r.slot, r.alone = slot, true
	r.then = func(reply []byte) []byte {
		items := frame.Items(reply)
		if len(items) != 2 {
			return reply
		}
		next, err := strconv.ParseUint(string(frame.Text(items[0])), 10, 64)
		switch later, _ := slices.BinarySearch(shards, slot+1); {
		case err != nil || next > math.MaxUint64/slots.Count:
			return encodeError("ERR the node's cursor is too large for the proxy")
		case next != 0:
			next = next*slots.Count + uint64(slot)
		case later < len(shards):
			next = uint64(shards[later])
		}
		return append(resp.AppendBulk([]byte("*2\r\n"), strconv.FormatUint(next, 10)), items[1]...)
	}
	s.submit(r)
}

// asStandalone keeps a client that reads INFO from looking for a cluster behind the proxy.
func asStandalone(reply []byte) []byte {
	if reply[0] != '$' && reply[0] != '=' {
		return reply
	}
	text := bytes.Replace(frame.Text(reply), []byte("cluster_enabled:1"), []byte("cluster_enabled:0"), 1)
	patched := resp.AppendBulk(nil, bytes.Replace(text, []byte("_mode:cluster"), []byte("_mode:standalone"), 1))
	patched[0] = reply[0]
	return patched
}

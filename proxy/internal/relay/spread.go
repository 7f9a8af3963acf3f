package relay

import (
	"bytes"
	"hash/maphash"
	"slices"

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
		s.broadcast(c, cmd)
		return
	case catalog.Cursor:
		s.scan(c, cmd)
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
func (s *session) broadcast(c *catalog.Command, cmd resp.Command) {
	shards := s.worker.routes.Shards
	j := &joiner{command: c, parts: len(shards)}
	for _, slot := range shards {
		r := s.requestFor(c, cmd)
		r.slot, r.alone, r.then = slot, true, j.add
		s.submit(r)
	}
}

// scan visits the shards in the order of their first slots.
func (s *session) scan(c *catalog.Command, cmd resp.Command) {
	r := s.requestFor(c, cmd)
	if len(r.needs.cursors) == 0 {
		s.replyError("ERR invalid cursor")
		return
	}
	r.slot, r.alone = r.needs.cursors[0].slot, true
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

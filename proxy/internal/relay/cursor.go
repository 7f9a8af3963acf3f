package relay

import (
	"cmp"
	"hash/fnv"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

// A node's cursor means nothing to another process, which orders its keys
// differently. So the client's cursor also holds a seal: a hash of the process
// that gave it and, for SCAN in a cluster, of how the slots were divided. A page
// whose node does not match is replaced by an empty one that leads back to the
// start, as a scan may repeat items. The proxy keeps nothing, so a scan can go on
// over any connection to any proxy.

const (
	// seals keeps cursors exact in a JavaScript number. A seal is never 0, so neither is a cursor.
	seals = 1 << 16
	// starts bounds how often one scan begins, since a resharding would never let it end.
	starts = 4
)

type cursor struct {
	// The client's number holds these, from its high end to its low.
	position, shard, restarts, seal uint64

	// shards is 1, and layout 0, but for SCAN in a cluster.
	shards, layout uint64
	// slot is the first of the shard.
	slot int
	// item is the index of its page in a transaction's reply.
	item int
}

func (c *cursor) decode(n uint64) {
	c.seal, n = n%seals, n/seals
	c.restarts, n = n%starts, n/starts
	c.shard, c.position = n%c.shards, n/c.shards
}

func (c cursor) encode(process string) uint64 {
	return ((c.position*c.shards+c.shard)*starts+c.restarts)*seals + c.sealFor(process)
}

func (c cursor) sealFor(process string) uint64 {
	hash := fnv.New64a()
	hash.Write(strconv.AppendUint(nil, c.layout, 10))
	if c.position != 0 { // a shard's start is the same on each of its nodes
		hash.Write([]byte(process))
	}
	return 1 + hash.Sum64()%(seals-1)
}

// openCursor puts the node's cursor in place of the client's. What is no number is left for the node to refuse.
func (s *session) openCursor(n *needs, command *catalog.Command, cmd resp.Command, item int) resp.Command {
	if command.CursorAt >= len(cmd.Args) {
		return cmd
	}
	number, err := strconv.ParseUint(string(cmd.Args[command.CursorAt]), 10, 64)
	if err != nil {
		return cmd
	}
	c := cursor{shards: 1, item: item}
	if routes := s.worker.routes; s.worker.proxy.sharded && command.InCluster == catalog.Cursor {
		c.shards, c.layout = uint64(len(routes.Shards)), routes.Layout
		c.decode(number)
		c.slot = routes.Shards[c.shard]
	} else {
		c.decode(number)
	}
	n.cursors = append(n.cursors, c)
	args := slices.Clone(cmd.Args)
	args[command.CursorAt] = strconv.AppendUint(nil, c.position, 10)
	return resp.Command{Args: args, Raw: resp.AppendCommand(nil, args...)}
}

// identify asks which process is at the other end. A user who may not ask has only its address to go by.
func (l *link) identify() {
	if l.identified {
		return
	}
	l.identified = true
	l.ask(func(reply []byte) {
		l.runID, l.identified = infoField(reply, "run_id"), !isError(reply) || forbidden(reply)
	}, "INFO", "server")
}

func infoField(reply []byte, name string) string {
	return maps.Collect(resp.InfoFields(string(frame.Text(reply))))[name]
}

func (l *link) sealCursors(r *request, reply []byte) []byte {
	if !r.transaction {
		return l.sealCursor(r.needs.cursors[0], reply)
	}
	items := frame.Items(reply)
	for _, c := range r.needs.cursors {
		if c.item >= len(items) { // a watched key has changed
			return reply
		}
		items[c.item] = l.sealCursor(c, items[c.item])
	}
	return array(items)
}

func (l *link) sealCursor(c cursor, page []byte) []byte {
	parts := frame.Items(page)
	if len(parts) != 2 {
		return page
	}
	process := cmp.Or(l.runID, l.addr)
	atStart := c.position == 0 && c.shard == 0
	resharded := c.layout != 0 && c.layout != l.worker.routes.Layout
	next, err := strconv.ParseUint(string(frame.Text(parts[0])), 10, 64)
	switch {
	case resharded || !atStart && c.seal != c.sealFor(process):
		if c.restarts++; c.restarts == starts {
			return encodeError("ERR invalid cursor: the primary or the slots have changed too often during this scan; start again from 0")
		}
		c.position, c.shard, parts[1] = 0, 0, array(nil)
	case err != nil || next >= math.MaxInt64/(c.shards*starts*seals):
		return encodeError("ERR the node's cursor is too large for the proxy")
	case next != 0:
		c.position = next
	case c.shard+1 < c.shards:
		c.position, c.shard = 0, c.shard+1
	default:
		return page
	}
	parts[0] = resp.AppendBulk(nil, strconv.FormatUint(c.encode(process), 10))
	return array(parts)
}

package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is the replies that describe the cluster.

// health is what this node can tell of another. It decides no failover.
type health struct {
	bus.LinkState
	// failed means that gossip does not know it to be alive either.
	failed bool
}

// healths returns a function that gives each node's, as of now.
func (c *Cluster) healths() func(*layout.Card) health {
	alive := c.bus.Alive()
	return func(card *layout.Card) health {
		if card == c.layout.Self() {
			return health{LinkState: bus.LinkState{Responsive: true}}
		}
		state := c.bus.Link(card.ID)
		return health{state, !state.Responsive && !alive[card.ID]}
	}
}

func (c *Cluster) nodes(s *command.Session, _ [][]byte) error {
	var text strings.Builder
	healthOf := c.healths()
	for _, card := range c.members() {
		text.WriteString(c.nodeLine(card, healthOf(card), s.Conn) + "\n")
	}
	s.Verbatim("txt", text.String())
	return nil
}

func (c *Cluster) replicas(s *command.Session, args [][]byte) error {
	card := c.layout.Card(string(args[2]))
	if card == nil {
		return fmt.Errorf("ERR Unknown node %.100s", args[2])
	}
	shard, healthOf := c.view.Shard(card.Shard), c.healths()
	if shard.Primary != card {
		return errors.New("ERR The specified node is not a master")
	}
	s.Array(len(shard.Nodes) - 1)
	for _, replica := range shard.Nodes[1:] {
		s.BulkString(c.nodeLine(replica, healthOf(replica), s.Conn))
	}
	return nil
}

// nodeLine is a line of CLUSTER NODES. The node's own port stands for that of the bus.
func (c *Cluster) nodeLine(card *layout.Card, h health, client *server.Conn) string {
	shard, port := c.view.Shard(card.Shard), card.PortFor(client.Secure())
	addr := fmt.Sprintf("%s:%d@%d", c.hostOf(card, client), port, card.PortFor(c.dialsTLS()))
	if card.Hostname != "" {
		addr += "," + card.Hostname
	}
	flags, primary, link := "master", "-", "connected"
	if card != shard.Primary {
		if flags = "slave"; shard.Primary != nil {
			primary = shard.Primary.ID
		}
	}
	switch {
	case card == c.layout.Self():
		flags = "myself," + flags
	case h.failed:
		flags, link = flags+",fail", "disconnected"
	case !h.Responsive:
		flags, link = flags+",fail?", "disconnected"
	}
	line := fmt.Appendf(nil, "%s %s %s %s 0 %d %d %s", card.ID, addr, flags, primary, max(0, h.HeardAt.UnixMilli()), shard.Epoch, link)
	if card == shard.Primary {
		for _, r := range shard.Slots {
			line = fmt.Appendf(line, " %s", r)
		}
	}
	if card == shard.Primary && card == c.layout.Self() {
		line = c.appendMoves(line)
	}
	return string(line)
}

// appendMoves names the other end of each migration by its primary of the moment.
func (c *Cluster) appendMoves(line []byte) []byte {
	for _, move := range c.ledger.Moves() {
		arrow := "->-"
		if move.Importing {
			arrow = "-<-"
		}
		if other := c.view.Shard(move.Shard); other != nil {
			line = fmt.Appendf(line, " [%d%s%s]", move.Slot, arrow, other.Nodes[0].ID)
		}
	}
	return line
}

func (c *Cluster) slots(s *command.Session, _ [][]byte) error {
	type span struct {
		slots.Range
		nodes []*layout.Card
	}
	var spans []span
	healthOf := c.healths()
	for _, shard := range c.view.Shards {
		if shard.Primary == nil {
			continue
		}
		nodes := slices.DeleteFunc(slices.Clone(shard.Nodes), func(card *layout.Card) bool { return card != shard.Primary && !healthOf(card).Responsive })
		for _, r := range shard.Slots {
			spans = append(spans, span{r, nodes})
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return a.First - b.First })
	s.Array(len(spans))
	for _, span := range spans {
		s.Array(2 + len(span.nodes))
		s.Int(int64(span.First))
		s.Int(int64(span.Last))
		for _, card := range span.nodes {
			c.writeSlotsNode(s, card)
		}
	}
	return nil
}

func (c *Cluster) writeSlotsNode(s *command.Session, card *layout.Card) {
	s.Array(4)
	if c.cfg.EndpointType == byNothing {
		s.Null()
	} else {
		s.BulkString(c.preferredHost(card, s.Conn))
	}
	s.Int(int64(card.PortFor(s.Conn.Secure())))
	s.BulkString(card.ID)
	var more []any
	if c.cfg.EndpointType != byIP {
		more = append(more, "ip", c.hostOf(card, s.Conn))
	}
	if c.cfg.EndpointType != byHostname && card.Hostname != "" {
		more = append(more, "hostname", card.Hostname)
	}
	writeMap(s, more)
}

// writeMap takes names and values in turn: strings, and numbers as int64.
func writeMap(s *command.Session, pairs []any) {
	s.Map(len(pairs) / 2)
	for _, item := range pairs {
		switch item := item.(type) {
		case string:
			s.BulkString(item)
		case int64:
			s.Int(item)
		}
	}
}

func (c *Cluster) shards(s *command.Session, _ [][]byte) error {
	healthOf := c.healths()
	s.Array(len(c.view.Shards))
	for _, shard := range c.view.Shards {
		s.Map(2)
		s.BulkString("slots")
		s.Array(2 * len(shard.Slots))
		for _, r := range shard.Slots {
			s.Int(int64(r.First))
			s.Int(int64(r.Last))
		}
		s.BulkString("nodes")
		s.Array(len(shard.Nodes))
		for _, card := range shard.Nodes {
			c.writeShardsNode(s, card, card == shard.Primary, healthOf(card))
		}
	}
	return nil
}

func (c *Cluster) writeShardsNode(s *command.Session, card *layout.Card, primary bool, h health) {
	fields := []any{"id", card.ID}
	if card.Port != 0 {
		fields = append(fields, "port", int64(card.Port))
	}
	if card.TLSPort != 0 {
		fields = append(fields, "tls-port", int64(card.TLSPort))
	}
	fields = append(fields, "ip", c.hostOf(card, s.Conn), "endpoint", c.preferredHost(card, s.Conn))
	if card.Hostname != "" {
		fields = append(fields, "hostname", card.Hostname)
	}
	role, state := "replica", "online"
	if primary {
		role = "master"
	}
	if !h.Responsive {
		state = "fail"
	}
	if card == c.layout.Self() {
		h.Offset = c.Repl.Standing().Offset
	}
	writeMap(s, append(fields, "role", role, "replication-offset", h.Offset, "health", state))
}

// Status is what CLUSTER INFO and the metrics report.
type Status struct {
	OK bool
	// The slots that have an owner, and of those, the ones whose primary this
	// node cannot reach, and that no node can.
	Assigned, Suspected, Failed int
	Nodes, Unreachable, Size    int
	OwnSlots, Moves             int
	Epoch, OwnEpoch             int64

	Sent, Received, Dropped int64
	Moved, Asked, Conflicts int64
}

// Status returns the present figures.
func (c *Cluster) Status() Status {
	status := Status{
		OK: !c.down(), Assigned: c.view.Assigned, OwnSlots: c.own.SlotCount(), Moves: len(c.ledger.Moves()),
		Epoch: c.view.Epoch, OwnEpoch: c.own.Epoch,
		Moved: c.counters.moved, Asked: c.counters.asked, Conflicts: c.counters.conflicts,
	}
	status.Sent, status.Received, status.Dropped = c.bus.Frames()
	healthOf := c.healths()
	for _, shard := range c.view.Shards {
		status.Size += min(1, len(shard.Slots))
		switch {
		case shard.Primary == nil || healthOf(shard.Primary).failed:
			status.Failed += shard.SlotCount()
		case !healthOf(shard.Primary).Responsive:
			status.Suspected += shard.SlotCount()
		}
		for _, card := range shard.Nodes {
			if status.Nodes++; !healthOf(card).Responsive {
				status.Unreachable++
			}
		}
	}
	return status
}

func (c *Cluster) info(s *command.Session, _ [][]byte) error {
	status, state := c.Status(), "fail"
	if status.OK {
		state = "ok"
	}
	var text []byte
	for field := range slices.Chunk([]any{
		"state", state, "slots_assigned", status.Assigned, "slots_ok", status.Assigned - status.Suspected - status.Failed,
		"slots_pfail", status.Suspected, "slots_fail", status.Failed, "known_nodes", status.Nodes, "size", status.Size,
		"current_epoch", status.Epoch, "my_epoch", status.OwnEpoch,
		"stats_messages_sent", status.Sent, "stats_messages_received", status.Received, "stats_messages_dropped", status.Dropped,
	}, 2) {
		text = fmt.Appendf(text, "cluster_%s:%v\r\n", field...)
	}
	s.Verbatim("txt", string(text))
	return nil
}

// ShardID returns the id of this node's shard.
func (c *Cluster) ShardID() string { return c.own.ID }

// Report is PICKET SHARDS.
func (c *Cluster) Report(s *command.Session, _ [][]byte) error {
	report, healthOf := slots.Report{Self: c.layout.Self().ID}, c.healths()
	for _, shard := range c.view.Shards {
		out := slots.Shard{ID: shard.ID, Slots: append([]slots.Range{}, shard.Slots...)}
		if primary := shard.Primary; primary != nil {
			out.Moves, report.Conflicts = primary.Moves, append(report.Conflicts, primary.Conflicts...)
		}
		for _, card := range shard.Nodes {
			out.Nodes = append(out.Nodes, slots.Node{
				ID: card.ID, Host: c.hostOf(card, s.Conn), Port: card.PortFor(s.Conn.Secure()),
				Primary: card == shard.Primary, Reachable: healthOf(card).Responsive,
			})
		}
		report.Shards = append(report.Shards, out)
	}
	encoded, err := json.Marshal(report)
	if err == nil {
		s.Bulk(encoded)
	}
	return err
}

package cluster

import (
	"errors"
	"fmt"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// A Subcommand is one of CLUSTER.
type Subcommand struct {
	Name    string
	Arity   int
	Flags   server.Flags
	Run     func(*Cluster, *command.Session, [][]byte) error
	Syntax  string
	Summary string
}

const (
	describes = server.Loading | server.Stale
	// Migrations end on what these say, so they wait for a quorum as any read does.
	readsKeys = server.ReadOnly | server.Stale
	admin     = server.Admin | server.NoScript | server.Stale
	assigns   = admin | server.MayReplicate

	slotRanges = "first last [first last ...]"
)

// Subcommands lists them.
var Subcommands = []Subcommand{
	{"info", 2, describes, (*Cluster).info, "", "Reports the cluster's state and counters."},
	{"nodes", 2, describes, (*Cluster).nodes, "", "Lists the nodes, a line each."},
	{"slots", 2, describes, (*Cluster).slots, "", "Lists the ranges of slots with their nodes."},
	{"shards", 2, describes, (*Cluster).shards, "", "Lists the shards with their slots and nodes."},
	{"replicas", 3, admin, (*Cluster).replicas, "node-id", "Lists a primary's replicas."},
	{"slaves", 3, admin, (*Cluster).replicas, "node-id", "The older name of REPLICAS."},
	{"myid", 2, describes, (*Cluster).myID, "", "Returns this node's id."},
	{"myshardid", 2, describes, (*Cluster).myShardID, "", "Returns the id of this node's shard."},
	{"count-failure-reports", 3, admin, (*Cluster).countFailureReports, "node-id", "Returns 1 if gossip has lost contact with the node, or else 0."},
	{"keyslot", 3, describes, (*Cluster).keySlot, "key", "Returns the slot of a key."},
	{"countkeysinslot", 3, readsKeys, (*Cluster).countKeys, "slot", "Counts this node's keys in a slot."},
	{"getkeysinslot", 4, readsKeys, (*Cluster).getKeys, "slot count", "Returns some of this node's keys in a slot."},

	{"meet", -4, admin, (*Cluster).meet, "ip port [bus-port]", "Joins this node's cluster with another's."},
	{"forget", 3, admin, (*Cluster).forget, "node-id", "Removes a node from the cluster."},
	{"replicate", 3, admin, (*Cluster).replicate, "node-id", "Makes this node a replica in a primary's shard."},
	{"reset", -2, admin, (*Cluster).reset, "[HARD|SOFT]", "Makes this node an empty cluster of its own. HARD gives it a new id."},
	{"failover", -2, admin, (*Cluster).failover, "", "Is refused: sentinels fail a shard over."},
	{"saveconfig", 2, admin, (*Cluster).saveConfig, "", "Writes the cluster file."},

	{"addslots", -3, assigns, (*Cluster).addSlots, "slot [slot ...]", "Gives unassigned slots to this shard."},
	{"addslotsrange", -4, assigns, (*Cluster).addSlots, slotRanges, "ADDSLOTS for ranges."},
	{"delslots", -3, assigns, (*Cluster).delSlots, "slot [slot ...]", "Makes slots unassigned."},
	{"delslotsrange", -4, assigns, (*Cluster).delSlots, slotRanges, "DELSLOTS for ranges."},
	{"flushslots", 2, assigns, (*Cluster).flushSlots, "", "Gives up all slots of an empty shard."},
	{"setslot", -4, assigns, (*Cluster).setSlot, "slot IMPORTING node-id|MIGRATING node-id|NODE node-id|STABLE|SERVE", "Begins, ends or abandons the migration of a slot."},
	{"set-config-epoch", 3, assigns, (*Cluster).setConfigEpoch, "epoch", "Sets the epoch with which a new node claims slots."},
	{"bumpepoch", 2, assigns, (*Cluster).bumpEpoch, "", "Raises the epoch of this shard's slots above all others."},
}

func lower(word []byte) string { return strings.ToLower(string(word)) }

func (c *Cluster) myID(s *command.Session, _ [][]byte) error {
	s.BulkString(c.layout.Self().ID)
	return nil
}

func (c *Cluster) myShardID(s *command.Session, _ [][]byte) error {
	s.BulkString(c.own.ID)
	return nil
}

func (c *Cluster) countFailureReports(s *command.Session, args [][]byte) error {
	switch card := c.layout.Card(string(args[2])); {
	case card == nil:
		return fmt.Errorf("ERR Unknown node %.100s", args[2])
	case c.healths()(card).failed:
		s.Int(1)
	default:
		s.Int(0)
	}
	return nil
}

func (c *Cluster) keySlot(s *command.Session, args [][]byte) error {
	s.Int(int64(slots.Of(args[2])))
	return nil
}

func (c *Cluster) countKeys(s *command.Session, args [][]byte) error {
	switch slot, ok := resp.ParseInt(args[len(args)-1]); {
	case !ok:
		return errors.New(server.NotIntegerError)
	case slot < 0 || slot >= slots.Count:
		return errors.New("ERR Invalid slot")
	default:
		s.Int(int64(c.keysIn(int(slot))))
		return nil
	}
}

func (c *Cluster) getKeys(s *command.Session, args [][]byte) error {
	slot, goodSlot := resp.ParseInt(args[2])
	most, goodCount := resp.ParseInt(args[3])
	switch {
	case !goodSlot || !goodCount:
		return errors.New(server.NotIntegerError)
	case slot < 0 || slot >= slots.Count || most < 0:
		return errors.New("ERR Invalid slot or number of keys")
	}
	left := int(min(most, int64(c.keysIn(int(slot)))))
	s.Array(left)
	write := func(key []byte) bool {
		if left--; left >= 0 {
			s.Bulk(key)
		}
		return left > 0
	}
	for _, key := range c.deletedInDoubt(int(slot)) {
		write(key)
	}
	c.Engine.KeysOfSlot(int(slot))(write)
	return nil
}

func (c *Cluster) saveConfig(s *command.Session, _ [][]byte) error { return c.replyOnceSaved(s, "OK") }

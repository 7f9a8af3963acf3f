package view

import (
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/slots"
)

// Cluster is a sharded service, as one of its nodes last described it to this
// sentinel. Each shard is also a Group.
type Cluster struct {
	Name string `json:"name"`
	// Seed is the configured node, through which the first shards were found.
	Seed   string `json:"seed"`
	Quorum int    `json:"quorum"`
	// Informant is the node whose word this is, as of ReadAt. Both are zero,
	// and nothing is known of the slots, until a node of the cluster has answered.
	Informant string    `json:"informant,omitempty"`
	ReadAt    time.Time `json:"read_at,omitzero"`
	// Shards are in the order of their first slots, with the empty ones last.
	Shards []Shard `json:"shards"`
	// Unassigned are the slots that no shard owns.
	Unassigned []slots.Range `json:"unassigned"`
	Migrations []Migration   `json:"migrations"`
	Problems   []Problem     `json:"problems"`
}

// Shard is a part of a cluster.
type Shard struct {
	ID string `json:"id"`
	// Group is the name under which it is supervised, or would be.
	Group string        `json:"group"`
	Slots []slots.Range `json:"slots"`
}

// Migration is a slot on its way between two shards, named by their groups.
type Migration struct {
	Slot int    `json:"slot"`
	From string `json:"from"`
	To   string `json:"to"`
	// Since is when this sentinel first saw it.
	Since time.Time `json:"since"`
}

// Coverage counts a cluster's slots by whether they can be used.
type Coverage struct {
	// Served are those of the shards whose primary answers, and Down those of the others.
	Served     int `json:"served"`
	Down       int `json:"down"`
	Unassigned int `json:"unassigned"`
}

// Coverage takes the groups from find, which gives nil for an unknown name.
func (c *Cluster) Coverage(find func(name string) *Group) Coverage {
	coverage := Coverage{Unassigned: CountSlots(c.Unassigned)}
	for _, shard := range c.Shards {
		if g := find(shard.Group); g != nil && g.Shard == shard.ID && g.Primary.Up() {
			coverage.Served += CountSlots(shard.Slots)
		} else {
			coverage.Down += CountSlots(shard.Slots)
		}
	}
	return coverage
}

// Open lists the problems that are not over.
func Open(problems []Problem) []Problem {
	return slices.DeleteFunc(slices.Clone(problems), func(p Problem) bool { return p.Past })
}

// shardDigits is how much of a shard's id is in the name of its group.
const shardDigits = 8

// ShardGroup is the name of the group that a cluster's shard is.
func ShardGroup(cluster, shardID string) string {
	return cluster + "-" + shardID[:min(len(shardID), shardDigits)]
}

// IsShardOf reports whether a group has the name of one of the cluster's shards.
func IsShardOf(cluster, group string) bool {
	digits, ok := strings.CutPrefix(group, cluster+"-")
	return ok && len(digits) == shardDigits && strings.Trim(digits, "0123456789abcdef") == ""
}

// CountSlots adds up the ranges.
func CountSlots(ranges []slots.Range) (count int) {
	for _, r := range ranges {
		count += r.Len()
	}
	return count
}

// SpellSlots writes the first few ranges, as in "0-99, 200, 300-310, ...".
func SpellSlots(ranges []slots.Range) string {
	const most = 4
	var parts []string
	for _, r := range ranges[:min(len(ranges), most)] {
		parts = append(parts, r.String())
	}
	if len(ranges) > most {
		parts = append(parts, "...")
	}
	return strings.Join(parts, ", ")
}

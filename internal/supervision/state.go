package supervision

import "github.com/picket-ha/picket/internal/protocol"

// State is what a node must remember even if it loses its data.
type State struct {
	Version int    `json:"version"`
	NodeID  string `json:"node_id"`
	// Shard is the group that the rest is about, in cluster mode.
	Shard  string `json:"shard,omitempty"`
	Epoch  int64  `json:"epoch"`
	Fenced bool   `json:"fenced"`
	// Left lists the latest shards that the node left while in their quorum, under this id.
	Left []string `json:"left,omitempty"`
	// Entry is the last one seen, which the data on disk may be older than.
	Entry EpochEntry `json:"mark"`
	// PromiseMs is the length of the promises that the node has been making.
	PromiseMs int64 `json:"promise_ms"`
	// SyncedLog says that all the node acknowledged is in its append-only file.
	SyncedLog bool `json:"synced_log"`
	// StoppedAt is the position in the stream that a clean shutdown saved.
	StoppedAt string `json:"stopped_at,omitempty"`
	// Branches are the histories that its restarts began, and that no record has
	// yet. The data names only its parent, so a second restart would lose the tie.
	Branches protocol.Chain `json:"branches,omitempty"`
	// Record is the copy of the group's record, as a sentinel encoded it.
	Record string `json:"record,omitempty"`
}

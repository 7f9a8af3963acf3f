package sim

import (
	"slices"
	"sort"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
)

// entryBytes is what each entry adds to an offset.
const entryBytes = 16

// entry is one unit of a replication stream. Two logs that hold the same entry
// agree on all before it.
type entry struct {
	write bool
	// keys counts the writes up to here.
	keys         int64
	at           time.Duration
	acknowledged bool
	// torn is set once it has been in a write that a power cut tore. No position covers such an entry.
	torn       bool
	epochEntry *supervision.EpochEntry
	heartbeat  *supervision.Heartbeat
}

// log is the truth about a copy of the data, which only the checks may look at.
type log []*entry

func (l log) keys() int64 {
	if len(l) == 0 {
		return 0
	}
	return l[len(l)-1].keys
}

// common is the part of l that other has too.
func (l log) common(other log) log {
	n := min(len(l), len(other))
	return slices.Clip(l[:sort.Search(n, func(i int) bool { return l[i] != other[i] })])
}

// holds reports whether l has every write of other.
func (l log) holds(other log) bool { return other.common(l).keys() == other.keys() }

// outranks reports whether l has more of the writes of due than kept, leaving out torn ones.
func (l log) outranks(kept, due log) bool {
	more := due.common(l)
	return slices.ContainsFunc(more[len(more.common(kept)):], func(e *entry) bool { return e.write && !e.torn })
}

// data is a copy with the position that its node would report.
type data struct {
	log     log
	history protocol.History
	offset  int64
	// streaming is false until the node has had a replica or a primary.
	streaming bool
	// lastEpochEntry is set only in what is stored.
	lastEpochEntry supervision.EpochEntry
}

func (d data) position() protocol.Position {
	return protocol.Position{History: d.history.ID, Offset: d.offset}
}

// persistence is how a node keeps its data.
type persistence int

const (
	inMemory persistence = iota
	snapshots
	everySecond
	always
)

// mishap is how a node's run ends, and so what its disk then holds.
type mishap int

const (
	shutdown  mishap = iota
	kill             // the system has all that was written
	powerCut         // only what was synced, and perhaps part of the rest
	oldBackup        // an old snapshot takes the place of its data
	lostState        // a kill, and the state file is gone
	blankDisk
)

func (m mishap) String() string {
	return [...]string{"shuts down", "is killed", "loses power", "gets an old backup", "loses its state file", "loses its disk"}[m]
}

// disk is what a node has stored.
type disk struct {
	// synced is what a power cut leaves, and backup an older copy.
	synced, backup data
	// tail is the unsynced end of an append-only file, which follows no position.
	tail    log
	fromLog bool
	state   supervision.State
	// fullUntil is when it can be written again.
	fullUntil time.Duration
}

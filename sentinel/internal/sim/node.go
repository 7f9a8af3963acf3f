package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	favoured = 10 // a priority
	nodeTick = downAfter / 8
)

// node models a server's data, disk, clock and links. A stock node is no more
// than that. A Picket node leaves every decision to the real supervision.Node.
type node struct {
	w           *world
	addr        string
	priority    int
	rate        float64 // of its clock
	persistence persistence
	// firstUpstream is whom a fixed config follows; a rewritten one has upstream.
	firstUpstream *node
	fixedConfig   bool
	// retired is set while it is meant to stay away for good.
	retired bool

	// lostState is set once its state file has gone, with the branches that it had stored.
	lostState bool

	runID        string
	down         bool
	startedAt    time.Duration
	startedEmpty bool
	resumeAt     time.Duration
	// restoredAt is when it was last given a backup.
	restoredAt time.Duration
	// cutShortAt is when it lost writes in a crash, until it has linked again.
	cutShortAt  time.Duration
	pausedUntil time.Duration

	data
	disk disk
	// backlogFrom is the first offset from which it can resume a replica.
	backlogFrom int64
	// noPosition is set on a stock replica that has no primary's stream to resume.
	noPosition bool

	// upstream is nil on a primary.
	upstream   *node
	link       *replicationLink
	unlinkedAt time.Duration // negative for never

	// refusal is why its upstream last turned it away.
	refusal error

	rules *supervision.Node // nil on a stock node, and while it is down
	held  []heldReply
	// acked is the most of the committed writes that it has acknowledged under its node id.
	acked log
}

func (w *world) addNode(upstream *node) *node {
	i := len(w.nodes)
	n := &node{
		w: w, addr: fmt.Sprintf("10.0.0.%d:6379", i), priority: pick(w, []int{100, 100, favoured}), rate: w.clockRate(),
		persistence: w.persistence, upstream: upstream, firstUpstream: upstream, fixedConfig: w.fixedConfigs != rewritten,
	}
	if w.fixedConfigs == asPrimaries {
		n.firstUpstream = nil
	}
	if i > 2 && w.chance(0.3) {
		n.priority = 0
	}
	w.nodes = append(w.nodes, n)
	n.start()
	n.tick()
	return n
}

func (w *world) newID() string { return fmt.Sprintf("%06x%034d", w.rand.IntN(1<<24), 0) }

func (n *node) String() string {
	return fmt.Sprintf("%s[%.6s<%.6s@%d, %d keys]", n.addr, n.history.ID, n.history.Parent, n.offset, n.log.keys())
}

func (n *node) running() bool { return !n.down && n.w.now >= n.resumeAt }

func (n *node) clock() time.Time { return epoch.Add(time.Duration(float64(n.w.now) * n.rate)) }

func (n *node) tick() {
	n.w.after(nodeTick/2+n.w.upTo(nodeTick), n.tick)
	if !n.running() {
		return
	}
	if n.rules != nil {
		n.rules.Tick(n.clock())
		if len(n.replicas()) > 0 && n.w.now >= n.pausedUntil {
			n.rules.SendDueHeartbeat(n.clock())
		}
		n.w.checkIntact(n)
	}
	n.replicate()
	if n.w.chance(0.02) {
		n.disk.backup = n.stored()
	}
	if (n.persistence == everySecond && n.w.chance(0.2)) || (n.persistence == snapshots && n.w.chance(0.03)) {
		n.disk.synced = n.stored()
	}
}

func (n *node) stored() data {
	d := n.data
	d.log = slices.Clip(d.log)
	if n.noPosition && n.upstream != nil {
		d.streaming = false // Redis saves a replica's position only while it could resume from it
	}
	if n.rules != nil {
		d.lastEpochEntry = n.rules.DataEntry()
	}
	return d
}

func (n *node) freeze(lasts time.Duration) {
	n.w.trace("fault: %s freezes for %s", n, lasts)
	n.resumeAt = n.w.now + lasts
}

// crash ends the run, and starts another later.
func (n *node) crash(how mishap, lasts time.Duration) {
	w := n.w
	if n.down {
		return
	}
	w.trace("fault: %s %s for %s", n, how, lasts)
	n.leaveOnDisk(how)
	n.down, n.resumeAt, n.pausedUntil, n.held = true, 0, 0, nil
	n.unlink()
	n.dropReplicas()
	n.rules = nil
	if n.cutShortAt == 0 && !n.disk.synced.log.holds(n.log) {
		n.cutShortAt = w.now
	}
	// Until it starts, it holds what it would load.
	n.log = n.disk.synced.log
	for _, s := range w.sentinels {
		if w.passes(n.addr, s.addr) {
			s.after(w.delay(), func() { s.input(wire.Reprobe{Node: n.addr}) })
		}
	}
	w.after(lasts, n.restart)
}

func (n *node) restart() {
	if n.down && !n.retired {
		if n.fixedConfig {
			n.upstream = n.firstUpstream
		}
		n.start()
		n.w.trace("%s starts, following %v", n, n.upstream)
	}
}

func (n *node) leaveOnDisk(how mishap) {
	d, now := &n.disk, n.stored()
	d.fromLog, d.tail = n.persistence >= everySecond, nil
	switch {
	case how == blankDisk:
		*d = disk{}
	case how == oldBackup:
		d.synced, d.fromLog, n.restoredAt = d.backup, false, n.w.now
	case n.persistence == inMemory:
		d.synced = data{}
	case how == shutdown:
		d.synced = now
		if n.rules != nil {
			n.rules.BeginStop()
			d.synced = n.stored()
			_ = n.rules.RecordStop() // without it, the next run proves nothing
		}
	case n.persistence == always || (n.persistence == everySecond && how != powerCut):
		d.synced = now
	case n.persistence == everySecond && d.synced.history == n.history && len(now.log) > len(d.synced.log) && n.w.chance(0.5):
		d.tail = slices.Clip(now.log[:len(d.synced.log)+1])
		d.tail[len(d.tail)-1].torn = true
	}
	if how == lostState || how == blankDisk {
		d.state, n.acked, n.lostState = supervision.State{}, nil, true
		n.w.lostNodeStates++
	}
}

// start loads what the disk holds, as Redis does or as a Picket node does.
func (n *node) start() {
	w, d := n.w, &n.disk
	n.down, n.runID, n.startedAt, n.unlinkedAt = false, w.newID(), w.now, -1
	n.data = d.synced
	torn := len(d.tail) > len(n.log)
	if torn {
		n.log = d.tail
	}
	stock := w.result.Mode == Stock
	n.startedEmpty = n.log.keys() == 0 && n.persistence < everySecond
	hasPosition := n.streaming && !(stock && d.fromLog)
	n.noPosition = stock && !hasPosition
	if !hasPosition {
		n.history, n.offset, n.streaming, n.lastEpochEntry = protocol.History{ID: w.newID()}, 0, false, supervision.EpochEntry{}
	} else if stock {
		n.history.Parent, n.history.Fork = "", 0
	}
	if hasPosition && torn {
		n.branch()
		n.offset++
	}
	n.backlogFrom = n.offset
	if !stock {
		n.govern(supervision.Loaded{Entry: n.lastEpochEntry, HasPosition: hasPosition, FromLog: d.fromLog})
		if n.down {
			return
		}
	}
	if n.upstream == nil && hasPosition && !torn {
		n.branch()
	}
	w.histories[n.history.ID] = n.log
}

// branch continues the history under a new id.
func (n *node) branch() {
	n.history = protocol.History{ID: n.w.newID(), Parent: n.history.ID, Fork: n.offset}
	n.w.histories[n.history.ID] = n.log
}

// startStream gives a primary's writes offsets, and so a new id.
func (n *node) startStream() {
	if !n.streaming {
		wasDecided := n.w.decided[n.history.ID] // then the new id is no new decision
		n.streaming, n.history = true, protocol.History{ID: n.w.newID()}
		n.w.histories[n.history.ID], n.w.decided[n.history.ID] = n.log, wasDecided
	}
}

func (n *node) append(e *entry) {
	e.at, e.keys = n.w.now, n.log.keys()
	if e.write {
		e.keys++
	}
	n.log = append(n.log, e)
	if n.streaming {
		n.offset += entryBytes
	}
	n.feed()
}

// becomePrimary and follow change the role, as REPLICAOF does.
func (n *node) becomePrimary() {
	n.unlink()
	n.upstream, n.log = nil, slices.Clip(n.log)
	n.branch()
	if !n.streaming || n.noPosition {
		n.history.Parent, n.history.Fork = "", 0
	}
	n.dropReplicas()
}

func (n *node) follow(upstream *node) {
	if n.upstream == nil {
		n.held, n.noPosition, n.unlinkedAt = nil, false, -1
	}
	if upstream != n.upstream {
		n.unlink()
	}
	n.upstream = upstream
	n.w.after(2*n.w.delay(), n.replicate)
}

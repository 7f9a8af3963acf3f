package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	favoured        = 10 // a priority
	replicationTick = downAfter / 8
	// fullSyncTime is long enough for restart protection to win its race at times.
	fullSyncTime = 300 * time.Millisecond
)

// entry is one unit of a replication stream. Only marks have members.
type entry struct {
	id                int
	epoch             uint64
	members, previous []string
}

// node models a Redis server, and with supervision, a Picket node.
type node struct {
	w                  *world
	addr               string
	priority           int
	runID              string
	down, startedEmpty bool
	resumeAt           time.Duration

	log     []*entry
	lineage failover.Lineage
	// upstream is nil on a primary.
	upstream    *node
	linked      bool
	unlinkedAt  time.Duration // negative for never
	syncDoneAt  time.Duration // zero unless a full sync is under way
	pausedUntil time.Duration
	*supervision
}

func newNode(w *world, i int) *node {
	n := &node{w: w, addr: fmt.Sprintf("10.0.0.%d:6379", i), priority: pick(w, []int{100, 100, favoured}), unlinkedAt: -1}
	n.runID, n.lineage.ID = w.newID(), w.newID()
	if i > 0 {
		n.upstream, n.lineage = w.nodes[0], w.nodes[0].lineage
	}
	if i > 2 && w.chance(0.3) {
		n.priority = 0
	}
	if w.result.Mode != Stock {
		n.supervision = &supervision{intact: true, grants: make(map[string]time.Duration), acked: make(map[string]ack)}
	}
	n.tick()
	return n
}

func (w *world) newID() string { return fmt.Sprintf("%06x", w.rand.IntN(1<<24)) }

func (n *node) String() string {
	return fmt.Sprintf("%s[%s<%s@%d]", n.addr, n.lineage.ID, n.lineage.Parent, len(n.log))
}

func (n *node) running() bool { return !n.down && n.w.now >= n.resumeAt }

func (n *node) tick() {
	n.replicate()
	n.w.after(replicationTick/2+n.w.upTo(replicationTick), n.tick)
}

func (n *node) freeze(lasts time.Duration) {
	n.w.trace("fault: %s freezes for %s", n, lasts)
	n.resumeAt = n.w.now + lasts
}

// crash restarts the node later, with all of its data, an old snapshot, or nothing.
func (n *node) crash(lasts time.Duration) {
	w := n.w
	kept := pick(w, []int{len(n.log), len(n.log), len(n.log) / 2, 0})
	if n.down || w.result.Mode == Quorum && !w.canSpare(n) {
		return
	}
	w.trace("fault: %s crashes for %s, and keeps %d", n, lasts, kept)
	n.down, n.resumeAt, n.pausedUntil = true, 0, 0
	n.unlink()
	n.dropReplicas()
	n.forget()
	for _, s := range w.sentinels {
		if w.passes(n.addr, s.addr) {
			s.after(w.delay(), func() { s.input(wire.Reprobe{Node: n.addr}) })
		}
	}
	w.after(lasts, func() {
		n.down, n.runID, n.unlinkedAt, n.log = false, w.newID(), -1, slices.Clip(n.log[:kept])
		if n.upstream == nil || int64(kept) < n.lineage.Fork {
			n.branch()
		}
		if n.startedEmpty = kept == 0; n.startedEmpty {
			n.lineage = failover.Lineage{ID: w.newID()}
		}
	})
}

func (n *node) branch() {
	parent := n.lineage.ID
	if int64(len(n.log)) < n.lineage.Fork {
		parent = n.lineage.Parent
	}
	n.lineage = failover.Lineage{ID: n.w.newID(), Parent: parent, Fork: int64(len(n.log))}
}

func (n *node) unlink() {
	if n.linked {
		n.unlinkedAt = n.w.now
	}
	n.linked, n.syncDoneAt = false, 0
}

func (n *node) dropReplicas() {
	for _, r := range n.w.nodes {
		if r.upstream == n && r != n {
			r.unlink()
			n.w.after(2*n.w.delay(), r.replicate)
		}
	}
}

// replicate brings a replica up to date, if its upstream can be reached.
func (n *node) replicate() {
	up := n.upstream
	if up == nil || up == n || !n.running() || !up.running() || n.isFenced() || !n.w.connected(n.addr, up.addr) {
		return
	}
	if !n.linked && !n.handshake(up) {
		return
	}
	if len(up.log) > len(n.log) {
		n.log = slices.Clip(up.log)
		n.feed()
	}
	n.acknowledge(up)
}

func (n *node) handshake(up *node) bool {
	offset := int64(len(n.log))
	partial := n.lineage.ID == up.lineage.ID && len(n.log) <= len(up.log) || n.lineage.ID == up.lineage.Parent && offset <= up.lineage.Fork
	switch {
	case up.upstream != nil && !up.linked || !n.maySync(up, partial):
		return false
	case partial && n.lineage.ID != up.lineage.ID:
		n.lineage = failover.Lineage{ID: up.lineage.ID, Parent: n.lineage.ID, Fork: offset}
		n.dropReplicas()
	case partial:
	case n.syncDoneAt == 0:
		n.syncDoneAt = n.w.now + fullSyncTime
		return false
	case n.w.now < n.syncDoneAt:
		return false
	default:
		n.w.trace("%s takes a full sync from %s", n, up)
		n.log, n.lineage = slices.Clip(up.log), failover.Lineage{ID: up.lineage.ID}
		n.dropReplicas()
	}
	n.linked, n.syncDoneAt = true, 0
	return true
}

func (n *node) feed() {
	for _, r := range n.w.nodes {
		if r.upstream == n && r.linked {
			n.w.after(n.w.delay(), r.replicate)
		}
	}
}

func (n *node) append(e *entry) {
	n.w.lastWrite++
	e.id = n.w.lastWrite
	n.log = append(n.log, e)
	n.feed()
}

func (n *node) write() {
	n.w.checkOneWriter()
	if !n.running() || !n.writable() || n.w.now < n.pausedUntil {
		return
	}
	if n.append(&entry{}); len(n.lastMark().members) == 0 {
		n.w.result.Acknowledged++
	}
}

var errRestarted = errors.New("restarted")

func (n *node) obey(o failover.Order) error {
	if o.RunID != "" && o.RunID != n.runID {
		return errRestarted
	}
	defer n.w.obeys(n, o)
	switch o.Action {
	case failover.Inspect, failover.Disconnect:
	case failover.Pause:
		n.pausedUntil = n.w.now + o.Pause
	case failover.Unpause:
		n.pausedUntil = 0
	default:
		if n.supervision != nil {
			return n.obeyAsPicket(o)
		}
		n.reconfigure(o)
	}
	return nil
}

func (n *node) reconfigure(o failover.Order) {
	next := n.w.node(o.Upstream)
	if o.Action != failover.Fence && o.Action != failover.Follow {
		n.pausedUntil = n.w.now + o.Pause
	}
	if next == n.upstream {
		return
	}
	n.unlink()
	if n.upstream = next; next == nil {
		n.branch()
		n.dropReplicas()
	} else {
		n.w.after(2*n.w.delay(), n.replicate)
	}
}

func (n *node) info() *wire.Info {
	r := failover.Report{
		RunID: n.runID, Primary: n.upstream == nil, Keys: int64(len(n.log)), StartedEmpty: n.startedEmpty, Priority: n.priority,
		Lineage: n.lineage, Offset: int64(len(n.log)), LinkDownFor: -1, Picket: n.report(),
	}
	if n.upstream != nil {
		r.Upstream, r.LinkUp, r.FullSync = n.upstream.addr, n.linked, n.syncDoneAt != 0
		if !n.linked && n.unlinkedAt >= 0 {
			r.LinkDownFor = (n.w.now - n.unlinkedAt).Truncate(time.Second)
		}
	}
	for _, replica := range n.w.nodes {
		if replica.upstream == n && (replica.linked || replica.syncDoneAt != 0) {
			r.Replicas = append(r.Replicas, replica.addr)
		}
	}
	return &wire.Info{Report: r, Announced: true}
}

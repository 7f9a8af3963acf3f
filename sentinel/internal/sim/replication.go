package sim

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
)

// fullSyncTime is long enough for the sentinels to win their race with it, at times.
const fullSyncTime = 300 * time.Millisecond

// replicationLink is a replica's connection to its upstream.
type replicationLink struct {
	source *node
	online bool
	// snapshot is on its way until readyAt.
	snapshot data
	readyAt  time.Duration
	pulling  bool

	nodeID string
	told   supervision.Source
}

func (n *node) linked() bool { return n.link != nil && n.link.online }

func (n *node) replicas() (attached []*node) {
	for _, r := range n.w.nodes {
		if r.link != nil && r.link.source == n {
			attached = append(attached, r)
		}
	}
	return attached
}

func (n *node) unlink() {
	l := n.link
	if l == nil {
		return
	}
	if l.online {
		n.unlinkedAt = n.w.now
	}
	n.link = nil
	if l.source.rules != nil {
		l.source.rules.Detached(l.nodeID)
	}
}

func (n *node) dropReplicas() {
	for _, r := range n.replicas() {
		r.unlink()
		n.w.after(2*n.w.delay(), r.replicate)
	}
}

func (n *node) feed() {
	for _, r := range n.w.nodes {
		if l := r.link; l != nil && l.source == n && l.online && !l.pulling {
			l.pulling = true
			n.w.after(n.w.delay(), func() {
				l.pulling = false
				r.replicate()
			})
		}
	}
}

// replicate takes a replica one step on, if its upstream can be reached.
func (n *node) replicate() {
	up := n.upstream
	fenced := n.rules != nil && n.rules.Fenced()
	if up == nil || up == n || fenced || !n.running() || !up.running() || !n.w.connected(n.addr, up.addr) {
		return
	}
	if n.link == nil {
		n.handshake(up)
	}
	if l := n.link; l != nil && !l.online && n.w.now >= l.readyAt {
		n.loadSnapshot(l)
	}
	if n.linked() {
		n.pull(n.link)
	}
}

func (n *node) handshake(up *node) {
	l := &replicationLink{source: up}
	sameHistory := n.history.ID == up.history.ID
	beforeFork := n.history.ID == up.history.Parent && n.offset <= up.history.Fork
	inBacklog := up.streaming && n.offset >= up.backlogFrom && n.offset <= up.offset
	partial := n.streaming && !n.noPosition && inBacklog && (sameHistory || beforeFork)
	if n.rules == nil && up.upstream != nil && !up.linked() {
		return
	}
	if n.rules != nil && !n.negotiate(l, partial) {
		return
	}
	n.link = l
	if !partial {
		up.startStream()
		l.snapshot, l.readyAt = up.stored(), n.w.now+fullSyncTime
		return
	}
	if len(n.log.common(up.log)) != len(n.log) {
		n.w.fail("%s resumes the stream of %s, which does not continue its data", n, up)
	}
	if !sameHistory {
		n.history = protocol.History{ID: up.history.ID, Parent: n.history.ID, Fork: n.offset}
		n.dropReplicas()
	}
	n.goOnline(l)
}

func (n *node) loadSnapshot(l *replicationLink) {
	if n.rules != nil && !n.acceptSnapshot(l) {
		n.unlink()
		return
	}
	n.w.trace("%s takes a full sync from %s", n, l.source)
	n.dropReplicas()
	if n.rules == nil && n.w.failSyncs > n.w.now {
		// Redis drops its data before it loads, and keeps the id and the offset.
		n.w.trace("fault: the snapshot does not load")
		n.log, n.noPosition = nil, true
		n.unlink()
		return
	}
	n.data, n.noPosition = l.snapshot, false
	n.backlogFrom = n.offset
	if n.rules == nil { // a Picket node is told its source's parent
		n.history.Parent, n.history.Fork = "", 0
	}
	n.disk.synced = n.stored()
	n.goOnline(l)
}

func (n *node) goOnline(l *replicationLink) {
	l.online, n.cutShortAt = true, 0
	if n.rules != nil {
		n.rules.Linked()
		l.source.rules.CountAttached()
	}
}

// pull applies what the source has written, and acknowledges it.
func (n *node) pull(l *replicationLink) {
	up, before := l.source, len(n.log)
	var promise *supervision.Heartbeat
	for _, e := range up.log[len(n.log):] {
		if n.rules != nil && e.epochEntry != nil && n.rules.ApplyEpochEntry(*e.epochEntry) != nil {
			n.unlink()
			return
		}
		if n.rules != nil && e.heartbeat != nil && n.rules.ApplyHeartbeat(n.clock(), *e.heartbeat) {
			promise = e.heartbeat
		}
		n.log, n.offset = slices.Clip(up.log[:len(n.log)+1]), n.offset+entryBytes
	}
	if len(n.log) > before {
		n.feed()
		n.w.replicated()
	}
	if n.rules != nil {
		n.rules.Replicated(l.told)
		n.acknowledge(l, promise)
	}
}

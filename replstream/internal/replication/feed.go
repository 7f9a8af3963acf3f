package replication

import (
	"fmt"
	"net"
	"runtime"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/backlog"
)

// The states of a replica, as INFO names them.
const (
	awaitingSnapshot = "wait_bgsave"
	sendingSnapshot  = "send_bulk"
	online           = "online"
)

// nothingAcked differs from offset 0, which stands for all of the first snapshot.
const nothingAcked = -1

// replica is a connection that this node feeds.
type replica struct {
	hello
	conn   *server.Conn
	socket net.Conn
	legacy bool // it sent SYNC, so it knows no offsets and never acknowledges

	state    string
	cursor   *backlog.Cursor
	synced   chan struct{} // closed when the stream may follow the snapshot
	flowing  bool          // synced is closed
	detached bool

	acked         int64
	ackedAt       time.Time
	overSoftSince time.Time
}

func (rep *replica) startFlowing() {
	if !rep.flowing {
		rep.flowing = true
		close(rep.synced)
	}
}

// serve runs a replica's connection until it ends. It is called without the lock.
func (r *Replicator) serve(rep *replica, socket net.Conn) {
	r.Engine.Lock()
	rep.socket = socket
	if rep.cursor != nil {
		rep.startFlowing()
	} else if !rep.detached {
		r.joinFullSync(rep)
	}
	r.Engine.Unlock()

	gone, fed := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(fed)
		defer rep.conn.Kill()
		select {
		case <-rep.synced:
			rep.feed(gone)
		case <-gone:
		}
	}()
	r.readAcks(rep)
	rep.conn.Kill()
	close(gone)
	<-fed
}

// feed sends the stream from the replica's cursor on.
func (rep *replica) feed(gone <-chan struct{}) {
	var blocks [][]byte
	var unsent net.Buffers
	for {
		if blocks = rep.cursor.Peek(blocks[:0]); len(blocks) == 0 {
			select {
			case <-gone:
				return
			case <-rep.cursor.Ready():
				// Let the clients that are ready run first, so that their writes
				// share one packet and one acknowledgement.
				runtime.Gosched()
				continue
			}
		}
		unsent = blocks
		n, err := unsent.WriteTo(rep.socket)
		if err != nil {
			return
		}
		rep.cursor.Advance(n)
	}
}

// readAcks handles REPLCONF ACK offset [PROMISE heartbeat] until the link ends.
func (r *Replicator) readAcks(rep *replica) {
	in := resp.NewReader(rep.socket, resp.Limits{MaxArgs: 16, MaxBulkBytes: 1024})
	for {
		// A replica that is loading sends bare newlines.
		head, err := in.Peek(1)
		if err != nil {
			return
		}
		var batch []resp.Command
		if head[0] == '\n' {
			in.Discard(1)
		} else if batch, err = in.ReadBatch(64); err != nil {
			return
		}
		now := time.Now()
		r.Engine.Lock()
		rep.ackedAt = now
		for _, ack := range batch {
			r.acknowledge(rep, ack.Args, now)
		}
		if r.term != nil {
			r.node.AdvanceCommit()
			r.wakeWaits()
		}
		r.Engine.Unlock()
	}
}

func (r *Replicator) acknowledge(rep *replica, args [][]byte, now time.Time) {
	if rep.detached || rep.cursor == nil || len(args) < 3 || !resp.IsWord(args[0], "replconf") || !resp.IsWord(args[1], "ack") {
		return
	}
	offset, ok := resp.ParseInt(args[2])
	if !ok || offset > r.stream.offset() {
		return
	}
	rep.acked = max(rep.acked, offset)
	if rep.state != online { // it has loaded the snapshot before we noticed that it was sent
		r.snapshotSent(rep)
	}
	rep.startFlowing()
	if rep.NodeID == "" {
		return
	}
	r.node.Acknowledged(rep.NodeID, offset)
	if len(args) == 5 && resp.IsWord(args[3], "promise") {
		if h, err := supervision.ParseHeartbeat(string(args[4])); err == nil {
			r.node.Promised(now, rep.NodeID, h)
		}
	}
}

// countAttached follows a replica's coming online.
func (r *Replicator) countAttached() {
	r.node.CountAttached()
	r.releaseIfWritable()
}

// detach stops counting a replica.
func (r *Replicator) detach(rep *replica) {
	if rep.detached {
		return
	}
	rep.detached = true
	r.replicas = slices.DeleteFunc(r.replicas, func(other *replica) bool { return other == rep })
	r.node.Detached(rep.NodeID)
	r.Log.Info("a replica detached", "replica", rep.name())
}

func (r *Replicator) drop(rep *replica, cause string) {
	if !rep.detached {
		r.Log.Warn("dropping a replica", "replica", rep.name(), "cause", cause)
		r.detach(rep)
		rep.conn.Kill()
	}
}

func (r *Replicator) dropReplicas(cause string) {
	for _, rep := range slices.Clone(r.replicas) {
		r.drop(rep, cause)
	}
}

// checkReplicas drops those that are silent, or too far behind.
func (r *Replicator) checkReplicas(now time.Time) {
	if len(r.replicas) == 0 {
		return
	}
	limits := r.Server.Config().OutputLimits.Replica
	for _, rep := range slices.Clone(r.replicas) {
		if rep.cursor == nil {
			continue
		}
		// What the backlog keeps anyway costs nothing, whatever the limits say.
		debt := rep.cursor.Debt()
		over := func(limit int64) bool { return limit > 0 && debt > max(limit, r.cfg.BacklogBytes) }
		if !over(limits.SoftBytes) || rep.overSoftSince.IsZero() {
			rep.overSoftSince = now
		}
		switch {
		case over(limits.HardBytes) || now.Sub(rep.overSoftSince) > limits.SoftFor:
			r.drop(rep, fmt.Sprintf("it is %d bytes behind, which is over client-output-buffer-limit", debt))
		case rep.state == online && !rep.legacy && now.Sub(rep.ackedAt) > r.cfg.Timeout:
			r.drop(rep, "it has been silent for repl-timeout")
		}
	}
}

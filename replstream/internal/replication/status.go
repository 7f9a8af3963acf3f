package replication

import (
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// Status is what INFO and the metrics report.
type Status struct {
	Config Config
	Link   LinkStatus // on a replica

	ID, PreviousID string
	Offset         int64
	// PreviousOffset is the first byte that PreviousID lacks, counted from 1; or -1.
	PreviousOffset int64
	HasBacklog     bool
	BacklogBytes   int64

	Replicas []ReplicaStatus
	// GoodReplicas is -1 unless min-replicas-to-write is in effect.
	GoodReplicas int
	Syncs        SyncCounts

	NodeID                   string
	Epoch, DataEpoch         int64
	Entry                    supervision.EpochEntry
	Fenced, Intact, Writable bool
	Lease, Promise           time.Duration
}

// LinkStatus describes a replica's link to its primary.
type LinkStatus struct {
	Up, Syncing bool
	Silence     time.Duration // while Up
	DownSince   time.Time     // zero if it has never been up
	Problem     string
}

// ReplicaStatus describes an attached replica.
type ReplicaStatus struct {
	Host    string
	Port    int
	State   string
	Offset  int64
	Silence time.Duration
}

// Status returns the present figures.
func (r *Replicator) Status() Status {
	now, s := time.Now(), &r.stream
	status := Status{
		Config: r.cfg, Link: LinkStatus{Up: r.linkUp(), DownSince: r.downSince},
		ID: s.id, PreviousID: s.previousID, Offset: s.offset(), PreviousOffset: -1, HasBacklog: s.log != nil,
		GoodReplicas: -1, Syncs: r.syncs,
		NodeID: r.node.State().NodeID, Epoch: r.node.State().Epoch, DataEpoch: r.node.DataEntry().Epoch, Entry: r.node.GoverningEntry(),
		Fenced: r.node.Fenced(), Intact: r.node.Intact(),
		Lease: r.node.LeaseLeft(now), Promise: r.node.PromiseLeft(now),
		Writable: r.node.Writable(now),
	}
	if l := r.link; l != nil {
		status.Link.Syncing, status.Link.Problem = l.state == linkSyncing, l.problem
		if l.socket != nil {
			status.Link.Silence = now.Sub(l.socket.lastHeard())
		}
	}
	if s.previousID != noID {
		status.PreviousOffset = s.previousEnd + 1
	}
	if s.log != nil {
		start, end := s.log.Span()
		status.BacklogBytes = end - start
	}
	for _, rep := range r.replicas {
		status.Replicas = append(status.Replicas, ReplicaStatus{rep.host, rep.port, rep.state, max(0, rep.acked), now.Sub(rep.ackedAt)})
	}
	if r.countsGoodReplicas() {
		status.GoodReplicas = r.goodReplicas(now)
	}
	return status
}

// EachField gives the fields that sentinels read in INFO.
func (r *Replicator) EachField(field func(name string, value any)) {
	r.node.EachField(time.Now(), field)
}

// Role is the ROLE command.
func (r *Replicator) Role(s *command.Session, _ [][]byte) error {
	if !r.IsPrimary() {
		state, offset := linkIdle, int64(-1)
		if r.link != nil {
			state = r.link.state
		}
		if r.linkUp() {
			offset = r.stream.offset()
		}
		s.Array(5)
		s.BulkString("slave")
		s.BulkString(r.cfg.Primary.Host)
		s.Int(int64(r.cfg.Primary.Port))
		s.BulkString(state)
		s.Int(offset)
		return nil
	}
	s.Array(3)
	s.BulkString("master")
	s.Int(r.stream.offset())
	s.Array(r.confirmed(nothingAcked))
	for _, rep := range r.replicas {
		if rep.state == online {
			s.BulkStrings(rep.host, strconv.Itoa(rep.port), strconv.FormatInt(max(0, rep.acked), 10))
		}
	}
	return nil
}

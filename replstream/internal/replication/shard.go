package replication

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is what cluster mode adds: a node's group is its shard, and it can
// change to another.

// shardOption is how a replica names its shard in REPLCONF.
const shardOption = "picket-shard"

// Standing is the part of Status that decides a node's place in its shard.
type Standing struct {
	NodeID, Shard string
	Epoch         int64
	// Leading is true of a primary that may add to the stream.
	Leading bool
	// Primary is whom a replica follows.
	Primary Address
	Offset  int64
}

// Standing is cheap, unlike Status.
func (r *Replicator) Standing() Standing {
	state := r.node.State()
	return Standing{state.NodeID, state.Shard, state.Epoch, r.node.Leading(), r.cfg.Primary, r.stream.offset()}
}

// Stopping reports whether the node has yet to start, or is shutting down.
func (r *Replicator) Stopping() bool { return !r.node.Running() }

// Feeds reports whether a node is attached as a replica.
func (r *Replicator) Feeds(nodeID string) bool {
	return slices.ContainsFunc(r.replicas, func(rep *replica) bool { return rep.NodeID == nodeID })
}

// OwesVotes reports whether a shard may still count this node's id towards a
// majority, although the node has forgotten its epoch there.
func (r *Replicator) OwesVotes(shard string) bool { return r.node.OwesVotes(shard) }

// Enrol puts a node that has not started in a shard, as the primary or a replica.
func (r *Replicator) Enrol(nodeID, shard string, primary Address) error {
	r.cfg.Primary = primary
	return r.node.Enrol(nodeID, shard)
}

// ChangeShard is Enrol for a running node, which drops its data and its history.
func (r *Replicator) ChangeShard(nodeID, shard string, primary Address) error {
	before := r.cfg.Primary
	if err := r.Enrol(nodeID, shard, primary); err != nil {
		r.cfg.Primary = before
		return err
	}
	r.node.StartOver(time.Now(), roleFollowing(primary))
	r.endTerm()
	r.dropLink()
	r.dropReplicas("this node has left their shard")
	r.stream, r.downSince = newStream(), time.Time{}
	r.Engine.Empty()
	r.Engine.Unpause()
	r.Disk.Replaced()
	if r.IsPrimary() {
		r.term = &term{}
	}
	r.syncEngine()
	r.connect()
	return nil
}

// Repoint makes the node follow a primary of its own shard.
func (r *Replicator) Repoint(primary Address) {
	if !r.following(primary) {
		r.node.StepDown(time.Now())
		r.becomeReplica(primary)
	}
}

func (r *Replicator) errWrongShard() error {
	if r.node.State().Shard == "" {
		return errors.New("WRONGSHARD this node is not in cluster mode")
	}
	return fmt.Errorf("WRONGSHARD this node is in shard %s", r.node.State().Shard)
}

// Shard is PICKET SHARD id.
func (r *Replicator) Shard(s *command.Session, args [][]byte) error {
	if !supervision.IsID(string(args[2])) {
		return errors.New("ERR a shard id is 40 lower-case hexadecimal digits")
	}
	clientOf(s).shard = string(args[2])
	if err := r.CheckShard(s); err != nil {
		return err
	}
	s.OK()
	return nil
}

// CheckShard refuses the orders of a client that has named another shard.
func (r *Replicator) CheckShard(s *command.Session) error {
	if named := clientOf(s).shard; named != "" && named != r.node.State().Shard {
		return r.errWrongShard()
	}
	return nil
}

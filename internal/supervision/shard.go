package supervision

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// In cluster mode a node's group is its shard, and it can change to another.

const maxLeftShards = 256

// OwesVotes reports whether a shard may still count this node's id towards a
// majority, although the node has forgotten its epoch there.
func (n *Node) OwesVotes(shard string) bool { return slices.Contains(n.state.Left, shard) }

// Enrol puts the node in a shard, under an id.
func (n *Node) Enrol(nodeID, shard string) error {
	if n.state.NodeID == nodeID && n.state.Shard == shard {
		return nil
	}
	var left []string
	if nodeID == n.state.NodeID {
		left = slices.Clone(n.state.Left)
		if n.state.Entry.Quorum() {
			left = append(left[max(0, len(left)-maxLeftShards+1):], n.state.Shard)
		}
	}
	// Epochs, members and promises mean nothing in another group.
	if err := n.save(func(s *State) { *s = State{NodeID: nodeID, Shard: shard, Left: left} }); err != nil {
		return err
	}
	n.order, n.intact, n.promisedUntil = Order{}, true, time.Time{}
	n.hadState, n.record, n.mandate = false, protocol.Record{}, mandate{}
	return nil
}

// StartOver says that a running node has dropped its data and its history.
func (n *Node) StartOver(now time.Time, role Role) {
	n.dataEntry = EpochEntry{}
	n.setRole(now, Replica)
	n.setRole(now, role)
}

// StepDown makes the node a replica because its shard has another primary.
func (n *Node) StepDown(now time.Time) { n.setRole(now, Replica) }

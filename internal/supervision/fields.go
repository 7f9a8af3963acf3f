package supervision

import (
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// Writable reports whether the node is a primary that neither a fence nor its lease stops.
func (n *Node) Writable(now time.Time) bool {
	return n.Leading() && (!n.Supervised || n.term.lease.Remaining(now) > 0)
}

// EachField gives what the node reports to sentinels in INFO. A value is a
// string, a bool or an int64.
func (n *Node) EachField(now time.Time, field func(name string, value any)) {
	entry := n.GoverningEntry()
	var required []string
	var ballot uint64
	if n.role == Primary {
		required, ballot = n.term.lease.required, n.term.lease.agreed.Ballot
	}
	field(protocol.FieldNodeID, n.state.NodeID)
	field(protocol.FieldEpoch, n.state.Epoch)
	field(protocol.FieldDataEpoch, n.dataEntry.Epoch)
	field(protocol.FieldFenced, n.state.Fenced)
	field(protocol.FieldIntact, n.intact)
	field(protocol.FieldSupervised, n.Supervised)
	field(protocol.FieldWritable, n.Writable(now))
	field(protocol.FieldLeaseMs, n.LeaseLeft(now).Milliseconds())
	field(protocol.FieldPromiseMs, (n.PromiseLeft(now) + time.Millisecond - 1).Milliseconds())
	field(protocol.FieldMembers, strings.Join(entry.Members, ","))
	field(protocol.FieldPreviousMembers, strings.Join(entry.Previous, ","))
	field(protocol.FieldProtocol, int64(protocol.Version))
	field(protocol.FieldAuthor, n.IsAuthor())
	field(protocol.FieldStopping, !n.Running())
	field(protocol.FieldLeaseReplicas, strings.Join(required, ","))
	field(protocol.FieldLeaseBallot, int64(ballot))
	field(protocol.FieldBranches, n.state.Branches.String())
	field(protocol.FieldRecord, n.state.Record)
}

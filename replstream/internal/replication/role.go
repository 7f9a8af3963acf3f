package replication

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

func roleFollowing(primary Address) supervision.Role {
	if primary == (Address{}) {
		return supervision.Primary
	}
	return supervision.Replica
}

// becomeReplica follows a primary. The node offers its own history, so that a
// former primary needs no full sync if it wrote nothing that the new one lacks.
func (r *Replicator) becomeReplica(primary Address) {
	r.endTerm()
	r.dropLink()
	r.cfg.Primary = primary
	r.syncEngine()
	r.connect()
	r.Log.Info("following a primary", "primary", primary.String())
}

// endTerm ends the role of a primary, if the node has it.
func (r *Replicator) endTerm() {
	if r.term != nil {
		r.term.end()
		r.term = nil
		r.Engine.ReleaseBlocked()
		r.downSince = time.Time{}
		r.releaseWrites()
	}
}

// following reports whether a request to follow primary would change nothing.
func (r *Replicator) following(primary Address) bool {
	return r.cfg.Primary.same(primary) && r.link != nil && !r.link.halted
}

// ReplicaOf is the REPLICAOF command.
func (r *Replicator) ReplicaOf(s *command.Session, args [][]byte) error {
	primary, err := parseAddress(string(args[1]), string(args[2]))
	if err != nil {
		return errors.New("ERR " + err.Error())
	}
	if r.following(primary) {
		s.Status("OK Already connected to specified master")
		return nil
	}
	role := roleFollowing(primary)
	if err := r.node.ReplicaOf(time.Now(), role); err != nil {
		return err
	}
	if role == supervision.Replica {
		r.becomeReplica(primary)
	}
	r.syncEngine()
	s.OK()
	return nil
}

package replication

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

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

// becomePrimary ends the role of a replica.
func (r *Replicator) becomePrimary() {
	r.dropLink()
	r.cfg.Primary = Address{}
	if r.stream.diverged {
		r.stream.id, r.stream.diverged = NewID(), false
	}
	if r.stream.log != nil {
		r.stream.branch(NewID())
	}
	r.dropReplicas("they must learn the new replication id")
	r.term = newTerm()
	r.term.writesEnd = r.stream.offset()
	r.syncEngine()
	r.Log.Info("now a primary", "offset", r.stream.offset(), "fenced", r.state.Fenced)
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
	if r.stopping {
		return errStopping
	}
	if r.following(primary) {
		s.Status("OK Already connected to specified master")
		return nil
	}
	// Only an election can tell that a member of a quorum is fit to lead.
	promoting := primary == Address{}
	fenced := promoting && r.state.Mark.Quorum() && (r.state.Fenced || !r.IsPrimary())
	if fenced != r.state.Fenced {
		if err := r.remember(func(s *supervision.State) { s.Fenced = fenced }); err != nil {
			return errors.New("ERR " + err.Error())
		}
	}
	switch {
	case !promoting:
		r.becomeReplica(primary)
	case !r.IsPrimary():
		r.becomePrimary()
	default:
		r.syncEngine()
	}
	s.OK()
	return nil
}

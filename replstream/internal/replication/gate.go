package replication

import (
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/command"
)

const readOnlyReplica = "READONLY You can't write against a read only replica."

// client is what this package keeps for one connection.
type client struct {
	hello   hello    // what it has said with REPLCONF
	replica *replica // set by PSYNC
	shard   string   // set by PICKET SHARD

	// metPrimary means that it greeted this node as a primary. toldAt is when it first learned otherwise.
	metPrimary bool
	toldAt     time.Time

	// admitted is the term in which the batch under way first touched data, and
	// admittedAt the stream's offset then.
	admitted   *term
	admittedAt int64

	// mu guards unsent, which whoever serves a blocked client adds to.
	mu     sync.Mutex
	unsent hold
	waiter waiter
}

func clientOf(s *command.Session) *client {
	c, ok := s.Node.(*client)
	if !ok {
		c = &client{}
		s.Node = c
	}
	return c
}

// Admit returns the error that a command with these flags gets now, or "".
func (r *Replicator) Admit(s *command.Session, flags server.Flags) string {
	write := flags&server.Write != 0
	if refusal := r.proxyRefusal(s, flags); refusal != "" {
		return refusal
	}
	if r.term == nil {
		switch {
		case write && r.cfg.ReadOnly:
			return readOnlyReplica
		case flags&server.Stale == 0 && !r.cfg.ServeStale && !r.linkUp():
			return "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'."
		}
		return ""
	}
	if write {
		if refusal := r.writeRefusal(); refusal != "" {
			return refusal
		}
	} else if flags&server.ReadOnly == 0 {
		c := clientOf(s)
		c.metPrimary, c.toldAt = true, time.Time{}
		return ""
	}
	if refusal := r.node.ReadRefusal(); refusal != "" {
		return refusal
	}
	if r.node.HoldsReplies() {
		if c := clientOf(s); c.admitted == nil {
			c.admitted, c.admittedAt = r.term, r.stream.offset()
		}
	}
	return ""
}

// proxyRefusal declines what a proxy can better hold or send elsewhere. Other clients would only get an error.
func (r *Replicator) proxyRefusal(s *command.Session, flags server.Flags) (refusal string) {
	const publishes = server.PubSub | server.MayReplicate
	switch {
	case flags&publishes == publishes && !r.node.Leading(): // only this node's subscribers would hear it
		refusal = readOnlyReplica
	case r.term == nil && flags&server.ReadOnly != 0 && expectsPrimary(s):
		refusal = server.DemotedRefusal
	case r.term != nil && r.term.stalled && flags&(server.Write|server.ReadOnly) != 0:
		refusal = "NOREPLICAS A majority of the group's nodes does not answer, so this primary has no majority (durability quorum)."
	}
	if refusal != "" && s.Conn != nil && s.Conn.Name() == server.ProxyName {
		return refusal
	}
	return ""
}

// demotionNotice is how long a connection's reads are refused. A proxy takes a new one at
// once, but one of the first release may keep it for reading from a replica.
const demotionNotice = 5 * time.Second

// expectsPrimary reports whether a replica's client would take its reply for a primary's.
func expectsPrimary(s *command.Session) bool {
	c, ok := s.Node.(*client)
	if !ok || !c.metPrimary {
		return false
	}
	if c.toldAt.IsZero() {
		c.toldAt = time.Now()
	}
	return time.Since(c.toldAt) < demotionNotice
}

// writeRefusal returns why this primary takes no write now, or "".
func (r *Replicator) writeRefusal() string {
	var now time.Time
	if r.cfg.Supervised || r.countsGoodReplicas() { // the clock costs as much as a small write
		now = time.Now()
	}
	if refusal := r.node.WriteRefusal(now); refusal != "" {
		return refusal
	}
	if r.countsGoodReplicas() && r.goodReplicas(now) < r.cfg.MinReplicas {
		return "NOREPLICAS Not enough good replicas to write."
	}
	return r.node.QuorumRefusal()
}

func (r *Replicator) countsGoodReplicas() bool {
	return r.cfg.MinReplicas > 0 && r.cfg.MinReplicasMaxLag > 0
}

func (r *Replicator) goodReplicas(now time.Time) (good int) {
	for _, rep := range r.replicas {
		if rep.state == online && now.Sub(rep.ackedAt).Truncate(time.Second) <= r.cfg.MinReplicasMaxLag {
			good++
		}
	}
	return good
}

// Forget releases what a connection held when it closed.
func (r *Replicator) Forget(s *command.Session) {
	if c, ok := s.Node.(*client); ok && c.replica != nil {
		r.detach(c.replica)
		if c.replica.cursor != nil {
			c.replica.cursor.Close()
		}
	}
}

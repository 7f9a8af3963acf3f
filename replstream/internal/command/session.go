package command

import (
	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// A Session is a client's state. Replies are written to it.
type Session struct {
	*resp.Writer
	Conn *server.Conn
	// Node is for the engine's owner.
	Node any

	engine   *Engine
	db       int
	tx       transaction
	tracker  *tracker
	applying bool     // it runs a primary's stream or an AOF
	caller   *Session // it runs commands inside one of that session's
	serving  *waiter  // it tries that blocked command again

	// In cluster mode: ASKING and READONLY.
	asking, readsReplica bool
	sender               *sender // made by the first MIGRATE

	// The running command.
	running   *invocation
	changed   bool
	rewritten bool

	// The running batch.
	readData bool

	// The running script.
	wroteInside bool
}

func sessionOf(c *server.Conn) *Session { return c.State.(*Session) }

func (e *Engine) newSession(c *server.Conn) *Session {
	s := &Session{Writer: &c.Writer, Conn: c, engine: e}
	c.State = s
	return s
}

// Clients come and go even while a script is busy, or none could end it.
func (e *Engine) open(c *server.Conn) {
	e.mu.Lock()
	defer e.Unlock()
	e.newSession(c)
}

func (e *Engine) close(c *server.Conn) {
	e.mu.Lock()
	defer e.Unlock()
	s := sessionOf(c)
	s.reset()
	if s.sender != nil {
		s.sender.close()
	}
	if e.hooks.Close != nil {
		e.hooks.Close(s)
	}
}

func (s *Session) reset() {
	s.endTransaction()
	s.stopTracking()
	s.stopMonitoring()
	s.db, s.asking, s.readsReplica = 0, false, false
}

func (e *Engine) describe(c *server.Conn, details *server.ClientDetails) {
	s, ok := c.State.(*Session)
	if !ok {
		return // it is only just connecting
	}
	details.DB = s.db
	if s.tx.open {
		details.Multi = len(s.tx.queue)
		details.Flags += "x"
	}
	if s.tx.spoiled {
		details.Flags += "d"
	}
	if s.readsReplica {
		details.Flags += "r"
	}
	if s.isMonitor() {
		details.Flags += "O"
	}
	if s.tracker != nil {
		details.Redirect = s.tracker.redirect
		details.Flags += "t"
	}
}

// Atomic reports whether the running command is part of a transaction, a
// script or a stream, and so must not wait.
func (s *Session) Atomic() bool { return s.tx.executing || s.applying || s.caller != nil }

// maxStringBytes is how long a command may make a string. What a primary has
// done stands, whatever the setting here.
func (s *Session) maxStringBytes() int64 {
	const longestStored = 1<<32 - 1<<10
	if s.applying {
		return longestStored
	}
	return min(s.engine.server.Config().MaxBulkBytes, longestStored)
}

// mayAccess asks the ACL about the running command and one key, for what the
// command table cannot express.
func (s *Session) mayAccess(key []byte, access acl.Access) bool {
	user := s.Conn.User()
	if user == nil || user.Permissions().Unrestricted() {
		return true
	}
	cmd := s.engine.table.Get(s.running.name)
	return user.Permissions().Check(&acl.Request{
		Command: cmd.Name, Categories: cmd.Categories, Args: [][]byte{nil, key}, Keys: []acl.Key{{Index: 1, Access: access}},
	}).Reason == acl.Allowed
}

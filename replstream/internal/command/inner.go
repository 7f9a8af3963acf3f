package command

import "github.com/picket-ha/picket/internal/server"

// beginInner returns the session on which the running command, a script, runs
// others. It acts as the same user and starts in the same database, in RESP2.
// The effects of all its commands reach replicas as one unit. The result of
// Session.keep does not survive a call on it.
func (s *Session) beginInner() *Session {
	e := s.engine
	if e.inner == nil {
		e.inner = e.newSession(e.server.NewLocalConn())
	}
	inner := e.inner
	inner.Conn.SetUser(s.Conn.User())
	inner.caller, inner.db, inner.tracker, inner.applying, inner.RESP3 = s, s.db, s.tracker, s.applying, false
	inner.wroteInside, inner.readData = false, false
	return inner
}

// callInner runs a command on the session that beginInner returned. vet may
// refuse it with an error; the caller's ACL and the Admit hook are checked too.
// The reply is valid until the next call.
func (s *Session) callInner(args [][]byte, vet func(*server.Command, [][]byte) (refusal string)) (reply []byte) {
	e := s.engine
	s.dropReplies()
	cmd, refusal := e.table.Find(args)
	if refusal == "" {
		refusal = vet(cmd, args)
	}
	if refusal == "" {
		refusal = s.Conn.Authorize(cmd, args, "lua")
	}
	// A script that has begun to write is let finish, or it would not be atomic.
	if refusal == "" && !s.wroteInside {
		refusal = s.admit(s.caller, cmd.Flags)
		if refusal == "" && e.full && cmd.Has(server.DenyOOM) && !s.applying {
			refusal = string(errOOM)
		}
	}
	if refusal != "" {
		s.Conn.Reject(cmd, explainUnknown(args[0], refusal))
		return s.Buf
	}
	s.wroteInside = s.wroteInside || cmd.Has(writes)
	s.call(cmd, args)
	return s.Buf
}

// dropReplies empties the buffer of a session that has no socket.
func (s *Session) dropReplies() {
	if s.Reset(); cap(s.Buf) > maxRetainedBytes {
		s.Buf = nil
	}
}

package server

import (
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
)

// batch is a connection's place in the requests that it has read.
type batch struct {
	requests []resp.Command
	next     int
	last     bool // no request is run after the current one
	killed   atomic.Bool

	depth    int // of Call within Call
	flushes  int
	deferred []func()
	takeover func(net.Conn)

	// CLIENT REPLY
	repliesOff, skipNext bool
	muted                bool // the current request's reply is dropped
	replyStart           int
}

func dispatchBatch(c *Conn) {
	for args := c.Next(); args != nil; args = c.Next() {
		c.Dispatch(args)
	}
}

// Next returns the batch's next request. It returns nil at the end, and also
// when the role should let go of its lock first: enough replies have gathered,
// work was deferred, or the connection is closing.
func (c *Conn) Next() [][]byte {
	b := &c.batch
	if len(b.deferred) > 0 {
		return nil
	}
	c.finishRequest()
	if b.next == len(b.requests) || b.last || c.Len() >= flushBytes || b.killed.Load() {
		return nil
	}
	c.takePushes()
	b.muted, b.skipNext, b.replyStart = b.repliesOff || b.skipNext, false, c.Len()
	b.next++
	return b.requests[b.next-1].Args
}

// Upcoming returns the batch's requests that Next has not given yet, for a role
// that prefetches their keys. None has been checked.
func (c *Conn) Upcoming() []resp.Command { return c.batch.requests[c.batch.next:] }

func (c *Conn) finishRequest() {
	c.dropMutedReply()
	c.batch.muted = false
}

func (c *Conn) dropMutedReply() {
	if c.batch.muted {
		c.Truncate(min(c.batch.replyStart, c.Len()))
	}
}

// Defer runs work after the Batch hook has returned, so outside the role's
// lock, and before the next request. It may write the current request's reply,
// whose arguments stay valid. A local connection runs no deferred work.
func (c *Conn) Defer(work func()) { c.batch.deferred = append(c.batch.deferred, work) }

func (c *Conn) runDeferred() {
	for i := 0; i < len(c.batch.deferred); i++ { // work may defer more
		c.batch.deferred[i]()
	}
	clear(c.batch.deferred)
	c.batch.deferred = c.batch.deferred[:0]
}

// CloseAfterReply closes the connection once the replies so far are sent.
func (c *Conn) CloseAfterReply() { c.batch.last = true }

// Dispatch resolves a request, and calls or rejects it.
func (c *Conn) Dispatch(args [][]byte) {
	if cmd, refusal := c.Resolve(args); refusal != "" {
		c.Reject(cmd, refusal)
	} else {
		c.Call(cmd, args)
	}
}

// Resolve finds the command that args calls, and checks its arity, that c is
// authenticated and permitted, and that a subscriber may run it. If a check
// fails, refusal is the error for Reject, and cmd may be nil.
func (c *Conn) Resolve(args [][]byte) (cmd *Command, refusal string) {
	cmd, refusal = c.server.role.Commands.Find(args)
	if c.lastCommand.Load() != cmd {
		c.lastCommand.Store(cmd)
	}
	if refusal != "" {
		if cmd == nil && (resp.IsWord(args[0], "post") || resp.IsWord(args[0], "host:")) {
			// A web page can make a browser post commands to a port that it can reach.
			c.server.log.Debug("closing a connection that speaks HTTP", "client", c.RemoteAddr())
			c.Kill()
		}
		return cmd, refusal
	}
	if !cmd.Has(NoAuth) && c.needsAuth() {
		return cmd, "NOAUTH Authentication required."
	}
	if refusal = c.Authorize(cmd, args, "toplevel"); refusal != "" {
		return cmd, refusal
	}
	if !c.RESP3 && c.Subscribed() && !cmd.Has(WhileSubscribed) {
		return cmd, fmt.Sprintf("ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", cmd.fullName)
	}
	return cmd, ""
}

// Authorize checks a command against the ACL of c's user. It returns the error
// to reply with, or "". context is for ACL LOG: "toplevel", "multi" or "lua".
func (c *Conn) Authorize(cmd *Command, args [][]byte, context string) (refusal string) {
	user := c.User()
	if user == nil || user.Permissions().Unrestricted() {
		return ""
	}
	denial := c.check(user, cmd, args)
	switch denial.Reason {
	case acl.Allowed:
		return ""
	case acl.DeniedCommand:
		c.logDenial(denial.Reason, context, cmd.fullName, user.Name())
		return "NOPERM this user has no permissions to run the '" + cmd.fullName + "' command"
	default:
		c.logDenial(denial.Reason, context, string(args[denial.Index]), user.Name())
		return "NOPERM this user has no permissions to access one of the " + denial.Reason.String() + "s used as arguments"
	}
}

// Permits is Authorize without an error or an entry in ACL LOG.
func (c *Conn) Permits(cmd *Command, args [][]byte) bool {
	user := c.User()
	return user == nil || c.check(user, cmd, args).Reason == acl.Allowed
}

func (c *Conn) check(user *acl.User, cmd *Command, args [][]byte) acl.Denial {
	c.keys = cmd.AppendKeys(c.keys[:0], args)
	request := acl.Request{
		Command: cmd.Root().Name, Categories: cmd.Categories, AnyUser: cmd.Has(NoAuth),
		Args: args, Keys: c.keys, Patterns: cmd.Channels == AllArePatterns,
	}
	if cmd.Channels == FirstIsChannel {
		request.Channels = 1
	} else if cmd.Channels != NoChannels {
		request.Channels = len(args) - 1
	}
	return user.Permissions().Check(&request)
}

func (c *Conn) logDenial(reason acl.Reason, context, object, username string) {
	c.server.denials.Add(acl.Entry{
		Reason: reason, Context: context, Object: object, Username: username, At: time.Now(), ClientInfo: c.Info(),
	}, c.server.config.Load().ACLLogMaxLen)
}

// Reject replies with an error in place of running cmd, which may be nil.
func (c *Conn) Reject(cmd *Command, refusal string) {
	if cmd != nil {
		cmd.stats.rejected.Add(1)
	}
	start := c.Len()
	c.Error(refusal)
	c.server.stats.countError(c.Buf[start:])
}

// Reading the clock costs as much as a fast command does, so a command that is
// called often is timed by sample.
const (
	callsTimedExactly = 1024
	timingSample      = 61 // a prime, to stay out of step with pipelines
)

// Call runs cmd and counts it. It checks nothing, and may nest.
func (c *Conn) Call(cmd *Command, args [][]byte) {
	var weight, began time.Duration
	if calls := cmd.stats.calls.Add(1); calls <= callsTimedExactly {
		if calls == 1 {
			c.server.stats.noteCalled(&cmd.stats)
		}
		weight, began = 1, c.server.now()
	} else if calls%timingSample == 0 {
		weight, began = timingSample, c.server.now()
	}
	start, flushes := c.Len(), c.batch.flushes

	c.batch.depth++
	cmd.Handler(c, args)
	c.batch.depth--

	if flushes != c.batch.flushes {
		start = 0 // it blocked, and waiting is not work
	} else if weight != 0 {
		cmd.stats.nanos.Add(int64(c.server.now()-began) * int64(weight))
	}
	if start < c.Len() && c.Buf[start] == byte(resp.KindError) {
		cmd.stats.failed.Add(1)
		c.server.stats.countError(c.Buf[start:])
	}
}

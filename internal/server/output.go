package server

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const retainedOutputBytes = 4 * flushBytes

// The ways in which a wait ends early.
var (
	ErrClosed  = errors.New("the connection is closed")
	ErrTimeout = errors.New("the wait timed out")
)

// outbox orders pushes with replies. While a batch runs, pushes wait here and
// join the replies between two commands, so that a message never overtakes the
// confirmation of its subscription, nor an invalidation the value it is about.
// At other times the courier sends them.
type outbox struct {
	mu        sync.Mutex // also held while writing to the stream
	pushes    []byte
	size      atomic.Int64 // len(pushes)
	held      bool
	scheduled bool // the courier will come
}

// SendPush sends an encoded out-of-band message to c. Any goroutine may call
// it, and it never waits for the client. One that does not read is dropped at
// its output limit.
func (c *Conn) SendPush(encoded []byte) {
	if c.socket == nil || c.batch.killed.Load() {
		return
	}
	o := &c.outbox
	o.mu.Lock()
	o.pushes = append(o.pushes, encoded...)
	o.size.Store(int64(len(o.pushes)))
	schedule := !o.held && !o.scheduled
	o.scheduled = o.scheduled || schedule
	o.mu.Unlock()

	limit := c.outputLimit().HardBytes
	if limit == 0 { // unlike replies, pushes do not stop when the client is no longer read
		limit = c.server.config.Load().MaxQueryBytes
	}
	if unread := c.unreadBytes(); unread > limit {
		c.dropForOutput(unread)
	} else if schedule {
		c.server.schedule(c)
	}
}

func (c *Conn) holdPushes() {
	c.outbox.mu.Lock()
	c.outbox.held = true
	c.outbox.mu.Unlock()
}

// takePushes must be called between two replies.
func (c *Conn) takePushes() {
	if o := &c.outbox; o.size.Load() > 0 {
		o.mu.Lock()
		c.Raw(o.pushes)
		o.clear()
		o.mu.Unlock()
	}
}

func (o *outbox) clear() {
	o.pushes = recycle(o.pushes)
	o.size.Store(0)
}

func recycle(buf []byte) []byte {
	if cap(buf) > retainedOutputBytes {
		return nil
	}
	return buf[:0]
}

// deliverPushes is the courier's visit.
func (c *Conn) deliverPushes() {
	o := &c.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.scheduled = false; o.held || len(o.pushes) == 0 {
		return
	}
	if !c.takenOver.Load() {
		if _, err := c.stream.Write(o.pushes); err != nil {
			c.Kill()
		}
	}
	o.clear()
}

// Flush sends the replies written so far, which must be whole ones. It calls
// the BeforeFlush hook, so the role must not hold its lock.
func (c *Conn) Flush() error {
	defer c.holdPushes()
	return c.flush()
}

func (c *Conn) flush() error {
	if c.socket == nil {
		return nil
	}
	c.dropMutedReply()
	c.batch.replyStart = 0
	c.batch.flushes++
	if hook := c.server.role.BeforeFlush; hook != nil && !c.batch.killed.Load() {
		if err := hook(c); err != nil {
			c.Kill()
		}
	}
	return c.send()
}

// send writes the replies and then the pushes, and leaves later pushes to the courier.
func (c *Conn) send() error {
	if limit := c.outputLimit().HardBytes; limit > 0 {
		if unread := c.unreadBytes() + int64(c.Len()); unread > limit {
			c.dropForOutput(unread)
		}
	}
	o := &c.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.held = false; len(o.pushes) > 0 {
		c.Raw(o.pushes)
		o.clear()
	}
	if c.Len() > 0 && !c.batch.killed.Load() {
		if _, err := c.stream.Write(c.Buf); err != nil {
			c.Kill()
		}
	}
	if c.Buf = recycle(c.Buf); c.batch.killed.Load() {
		return ErrClosed
	}
	return nil
}

func (c *Conn) unreadBytes() int64 {
	if c.socket == nil {
		return 0
	}
	return c.outbox.size.Load() + c.socket.queuedBytes.Load()
}

func (c *Conn) outputLimit() *OutputLimit {
	limits := &c.server.config.Load().OutputLimits
	switch c.Kind() {
	case KindPubSub:
		return &limits.PubSub
	case KindReplica:
		return &limits.Replica
	default:
		return &limits.Normal
	}
}

func (c *Conn) dropForOutput(unread int64) {
	if c.batch.killed.Swap(true) {
		return
	}
	c.server.stats.outputDrops.Add(1)
	c.Kill()
	c.server.log.Warn("dropped a client that does not read: it passed client-output-buffer-limit",
		"client", c.RemoteAddr(), "name", c.Name(), "unread_bytes", unread)
}

// Block sends the replies so far, then waits as Wait does. Pushes reach the
// client meanwhile.
func (c *Conn) Block(ready <-chan struct{}, timeout time.Duration) error {
	defer c.holdPushes()
	if err := c.flush(); err != nil {
		return err
	}
	return c.Wait(ready, timeout)
}

// Wait returns nil when ready yields, ErrTimeout after a timeout other than 0,
// and ErrClosed if the client leaves or is killed. It sends nothing, so
// BeforeFlush may use it. The role must not hold its lock.
func (c *Conn) Wait(ready <-chan struct{}, timeout time.Duration) error {
	var expired <-chan time.Time
	if timeout != 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		expired = timer.C
	}
	c.blocked.Store(true)
	defer c.blocked.Store(false)
	defer c.Touch()
	if c.socket != nil && !c.takenOver.Load() {
		defer c.watchForClose()()
	}
	select {
	case <-ready:
		return nil
	case <-expired:
		return ErrTimeout
	case <-c.done:
		return ErrClosed
	}
}

// watchForClose keeps reading, since only a read shows that the client has left.
func (c *Conn) watchForClose() (stop func()) {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		err := c.reader.ReadAhead()
		for err == nil {
			err = c.reader.ReadAhead()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			c.Kill()
		}
	}()
	return func() {
		_ = c.raw.SetReadDeadline(time.Unix(1, 0))
		<-stopped
		_ = c.raw.SetReadDeadline(time.Time{})
	}
}

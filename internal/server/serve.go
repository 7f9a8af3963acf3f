package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// serve is the life of an accepted connection.
func (c *Conn) serve() {
	s := c.server
	defer c.Kill()
	if err := c.handshake(); err != nil {
		s.log.Debug("TLS handshake failed", "client", c.RemoteAddr(), "error", err)
		s.stats.handshakeFailures.Add(1)
		c.linger()
		return
	}
	if s.protectedFrom(c.RemoteAddr()) {
		s.stats.rejected.Add(1)
		c.closeWithError(protectedModeError)
		return
	}
	s.stats.accepted.Add(1)
	if s.role.Open != nil {
		s.role.Open(c)
	}
	c.opened.Store(true)
	err := c.serveRequests()
	s.hub.leaveAll(c)
	if c.batch.takeover != nil && err == nil {
		c.handOver()
	}
	if s.role.Close != nil {
		s.role.Close(c)
	}
	if violation, ok := errors.AsType[resp.ProtocolError](err); ok {
		s.log.Debug("closing a connection", "client", c.RemoteAddr(), "error", violation)
		c.closeWithError("ERR " + violation.Error())
	} else {
		c.linger()
	}
}

func (c *Conn) handshake() error {
	secure, ok := c.stream.(*tls.Conn)
	if !ok {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), handshakeTimeout)
	defer cancel()
	return secure.HandshakeContext(ctx)
}

// serveRequests returns nil if a command ended the conversation.
func (c *Conn) serveRequests() error {
	for !c.batch.last {
		requests, err := c.readBatch()
		if err != nil {
			return err
		}
		c.Touch()
		c.batch.requests, c.batch.next = requests, 0
		for c.batch.next < len(requests) && !c.batch.last {
			c.holdPushes()
			c.server.role.Batch(c)
			c.runDeferred()
			c.finishRequest()
			if err := c.flush(); err != nil {
				return err
			}
			c.socket.awaitBelow(c.bufferLimit())
		}
	}
	return nil
}

func (c *Conn) bufferLimit() int64 {
	if c.needsAuth() {
		return maxUnauthenticatedBufferBytes
	}
	return c.server.config.Load().MaxQueryBytes
}

func (c *Conn) readBatch() ([]resp.Command, error) {
	c.batch.requests = nil
	// The limits are chosen once bytes have come, as they may change while a client is idle.
	if _, err := c.reader.Peek(1); err != nil {
		return nil, err
	}
	limits := resp.Limits{
		MaxBulkBytes:    int(min(c.server.config.Load().MaxBulkBytes, math.MaxInt)),
		MaxRequestBytes: int(min(c.bufferLimit(), math.MaxInt)),
	}
	anonymous := c.needsAuth()
	if anonymous {
		limits.MaxArgs, limits.MaxBulkBytes = maxUnauthenticatedArgs, maxUnauthenticatedBulkBytes
	}
	c.reader.SetLimits(limits)
	requests, err := c.reader.ReadBatch(maxBatchCommands)
	switch {
	case anonymous && errors.Is(err, resp.ErrArgCount):
		err = resp.ProtocolError("unauthenticated multibulk length")
	case anonymous && errors.Is(err, resp.ErrBulkLength):
		err = resp.ProtocolError("unauthenticated bulk length")
	}
	return requests, err
}

func (c *Conn) closeWithError(message string) {
	c.Reset()
	c.Error(message)
	if c.send() == nil {
		c.linger()
	}
}

// linger lets the last replies arrive. Closing a socket that has unread input
// resets it, and the reset can overtake them.
func (c *Conn) linger() {
	if c.batch.killed.Load() {
		return
	}
	c.awaitSent()
	if secure, ok := c.stream.(*tls.Conn); ok {
		_ = secure.CloseWrite()
		c.awaitSent()
	}
	if half, ok := c.raw.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		const maxDiscardBytes, patience = 1 << 20, 250 * time.Millisecond
		_ = c.raw.SetReadDeadline(time.Now().Add(patience))
		_, _ = io.CopyN(io.Discard, c.raw, maxDiscardBytes)
	}
}

// awaitSent waits for as long as the client keeps reading.
func (c *Conn) awaitSent() {
	for queued := c.socket.queuedBytes.Load(); queued > 0; queued = c.socket.queuedBytes.Load() {
		_ = c.raw.SetWriteDeadline(time.Now().Add(lingerTimeout))
		c.socket.awaitBelow(queued - 1)
	}
}

// Takeover ends the conversation in RESP after the current command. Once the
// batch's replies are sent, use runs on the connection's goroutine with an
// ordinary net.Conn, which starts at the byte after that command. The client
// stays listed and can be killed; it is closed when use returns. If it is
// closed before that point, use is not called.
func (c *Conn) Takeover(use func(net.Conn)) { c.batch.takeover, c.batch.last = use, true }

func (c *Conn) handOver() {
	c.reader.RewindTo(c.batch.requests[c.batch.next-1])
	c.outbox.mu.Lock()
	c.takenOver.Store(true)
	c.outbox.mu.Unlock()
	c.socket.makeBlocking()
	c.batch.takeover(takenConn{c.stream, c})
	c.Kill()
}

type takenConn struct {
	net.Conn
	client *Conn
}

func (t takenConn) Read(p []byte) (int, error) {
	n, err := t.client.reader.Read(p)
	t.client.Touch()
	return n, err
}

func (t takenConn) Close() error {
	t.client.Kill()
	return nil
}

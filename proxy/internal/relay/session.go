package relay

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

const (
	maxBatch = 1024
	// maxQueued bounds a session's unanswered requests, as HoldBytes does their size.
	maxQueued = 4096
	// strangerBytes bounds a request of a client that has yet to be let in.
	strangerBytes = 16 << 10
	// strangerReplyBytes bounds the replies that such a client leaves unread.
	strangerReplyBytes = 256 << 10
	// partingLimit bounds a TLS handshake, and the wait for a leaving client to take its replies.
	partingLimit = 10 * time.Second
)

// A session is one client. Its goroutine reads the requests; links' goroutines
// bring the replies.
type session struct {
	worker *worker
	number int
	// readsOnly marks a client of the read port.
	readsOnly bool
	conn      net.Conn
	reader    *resp.Reader
	out       outlet
	arrival   time.Time // of the batch being handled

	wake            chan struct{}
	asleep          bool
	leaving, closed bool

	// What the client has set up.
	identity      identity
	standing      standing
	trusted       bool // it has been admitted, if only before a RESET or QUIT
	name          string
	tx            transaction
	subscriptions subscriptions
	writes        writes
	tracking      *tracking // nil while it is off

	private  pool
	lastSent *link
	// byNode saves looking up the link for each request.
	byNode []*link

	pipeline
	presence
}

func (w *worker) newSession(conn net.Conn, number int, readsOnly bool) *session {
	s := &session{
		worker: w, number: number, readsOnly: readsOnly, conn: conn, private: pool{},
		reader: resp.NewReader(conn, resp.Limits{}), wake: make(chan struct{}, 1),
	}
	s.out = outlet{worker: w, onIdle: s.wakeUp}
	w.do(func() {
		s.out.attach(conn)
		w.sessions[s] = struct{}{}
		s.leaving = w.proxy.stopping.Load()
	})
	return s
}

func (s *session) serve() {
	w := s.worker
	w.mu.Lock()
	for !s.leaving && !s.closed {
		s.limitRequests()
		if s.reading = true; s.delayed {
			s.endDelay()
		}
		w.unlock()
		batch, err := s.reader.ReadBatch(maxBatch)
		s.arrival = time.Now()
		w.mu.Lock()
		if s.reading = false; err != nil {
			s.readFailed(err)
		}
		w.requests += uint64(len(batch))
		for i := 0; i < len(batch) && !s.closed && s.standing != gone; i++ {
			s.handle(batch[i])
			if s.full() {
				s.await(func() bool { return !s.full() })
			}
		}
	}
	// A client may have closed only its sending half, and still want its replies.
	s.sleepUntil(func() bool { return s.queue.size == 0 || s.queue.front().blocking })
	_ = s.conn.SetWriteDeadline(time.Now().Add(partingLimit))
	for s.out.busy {
		s.sleep()
	}
	s.release()
	w.unlock()
	linger(s.conn)
	s.conn.Close()
}

func (s *session) limitRequests() {
	if s.standing == admitted {
		s.reader.SetLimits(resp.Limits{})
	} else {
		s.reader.SetLimits(resp.Limits{MaxRequestBytes: strangerBytes})
	}
}

func (s *session) readFailed(err error) {
	if errors.Is(err, resp.ErrRequestSize) && s.standing != admitted {
		if refusal := s.admit(); refusal != nil {
			s.reply(refusal)
			s.leaving = true
		}
		return
	}
	if violation, ok := errors.AsType[resp.ProtocolError](err); ok {
		s.replyError("ERR " + violation.Error())
	} else if !errors.Is(err, os.ErrDeadlineExceeded) {
		s.left = true
	}
	s.leaving = true
}

// linger lets the last replies arrive. Closing a socket that has unread input
// resets it, and the reset can overtake them.
func linger(conn net.Conn) {
	const maxDiscardBytes, patience = 1 << 20, 250 * time.Millisecond
	if secure, ok := conn.(*tls.Conn); ok {
		_ = secure.CloseWrite()
		conn = secure.NetConn()
	}
	if half, ok := conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		_, _ = io.CopyN(io.Discard, conn, maxDiscardBytes)
	}
}

// dismiss has the session finish the requests that it has read, and end.
func (s *session) dismiss() {
	s.leaving = true
	_ = s.conn.SetReadDeadline(time.Unix(1, 0))
}

func (s *session) close() {
	if !s.closed {
		s.release()
		s.out.close()
	}
}

// disconnect ends the connection behind the replies so far. It is how a client
// is told that something of its own did not survive the loss of a node.
func (s *session) disconnect(lost, cause string) {
	if p := s.worker.proxy; !s.closed {
		p.Log.Debug("disconnected a client", "client", s.conn.RemoteAddr(), "name", s.name, "lost", lost, "cause", cause)
		p.metrics.disconnected.WithLabelValues(lost).Inc()
		s.dismiss()
		s.release()
	}
}

// release ends all that the session has under way, but for its connection.
func (s *session) release() {
	s.closed = true
	s.subscriptions.end()
	for _, l := range s.private {
		l.fail(errUnused)
	}
	s.tx.unwatch()
	delete(s.worker.sessions, s)
	delete(s.worker.held, s)
	delete(s.worker.trackers, s)
	s.wakeUp()
}

func (s *session) wakeUp() {
	if s.asleep {
		s.asleep = false
		s.wake <- struct{}{}
	}
}

// sleepUntil releases the lock until done holds or the session is closed.
func (s *session) sleepUntil(done func() bool) {
	for !s.closed && !done() {
		s.sleep()
	}
}

func (s *session) sleep() {
	s.asleep = true
	s.worker.unlock()
	<-s.wake
	s.worker.mu.Lock()
}

// await is sleepUntil for the middle of a batch. Behind a blocked command it
// goes on reading, or a client that has left could still be given a list's next element.
func (s *session) await(done func() bool) {
	s.sleepUntil(func() bool { return done() || s.queue.size > 0 && s.queue.front().blocking })
	if s.closed || done() {
		return
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		var err error
		for err == nil && len(s.reader.Buffered()) < s.worker.proxy.ClientBufferBytes {
			err = s.reader.ReadAhead()
		}
		switch {
		case err == nil || errors.Is(err, resp.ErrRequestSize):
			s.worker.do(func() {
				s.drop("dropped a client whose requests behind a blocked command passed --client-buffer", "buffered_bytes", len(s.reader.Buffered()))
			})
		case !errors.Is(err, os.ErrDeadlineExceeded):
			s.worker.do(s.close)
		}
	}()
	s.sleepUntil(done)
	_ = s.conn.SetReadDeadline(time.Unix(1, 0))
	s.worker.unlock()
	<-stopped
	s.worker.mu.Lock()
	_ = s.conn.SetReadDeadline(time.Time{})
}

// awaitReplies waits until every request so far has been answered.
func (s *session) awaitReplies() {
	s.stopped = true
	s.watchDelay()
	s.await(func() bool { return s.queue.size == 0 })
	s.stopped = false
}

// write sends bytes to the client, or drops a client that has left too many unread.
func (s *session) write(p []byte) {
	if isError(p) && s.worker.proxy.CloseOnUncertain && bytes.HasPrefix(p[1:], []byte(uncertain)) {
		s.disconnect(lostReply, string(frame.Text(p)))
	}
	if !s.overflows() {
		s.out.add(p)
		s.out.send()
	}
}

func (s *session) overflows() bool {
	switch unread := s.out.unsentBytes() + int64(s.storedBytes); {
	case unread > int64(s.worker.proxy.ClientBufferBytes):
		s.drop("dropped a client whose replies passed --client-buffer", "unread_bytes", unread)
	case unread > strangerReplyBytes && !s.trusted:
		s.drop("dropped a client that has not logged in and does not read its replies", "unread_bytes", unread)
	}
	return s.closed
}

// drop closes the session against the client's will, and leaves a record of that.
func (s *session) drop(message string, details ...any) {
	if p := s.worker.proxy; !s.closed {
		p.Log.With("client", s.conn.RemoteAddr(), "name", s.name).Warn(message, details...)
		p.metrics.dropped.Inc()
		s.close()
	}
}

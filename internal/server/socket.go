package server

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/picket-ha/picket/internal/quickio"
)

const queueChunkBytes = 64 << 10

// socket is a connection whose Write never waits: what the kernel does not
// take at once is queued, and a goroutine that lives only that long sends it.
// TLS runs on top of it, and so does not wait either.
type socket struct {
	net.Conn
	quick   net.Conn        // the same connection, for the one goroutine that reads
	offerer quickio.Offerer // nil if the connection has no descriptor

	received, sent atomic.Int64
	queuedBytes    atomic.Int64

	mu       sync.Mutex
	progress sync.Cond
	queue    [][]byte
	draining bool
	blocking bool // Write waits after all, for a role that took the connection over
	err      error
}

func newSocket(conn net.Conn) *socket {
	s := &socket{Conn: conn, quick: quickio.Wrap(conn)}
	s.offerer, _ = s.quick.(quickio.Offerer)
	s.progress.L = &s.mu
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.quick.Read(p)
	s.received.Add(int64(n))
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	s.mu.Lock()
	if s.blocking {
		s.mu.Unlock()
		n, err := s.Conn.Write(p)
		s.sent.Add(int64(n))
		return n, err
	}
	defer s.mu.Unlock()
	if s.err != nil {
		return 0, s.err
	}
	rest := p
	if s.offerer != nil && !s.draining {
		taken := s.offerer.Offer(p)
		rest = p[taken:]
		s.sent.Add(int64(taken))
	}
	if len(rest) > 0 {
		s.enqueue(rest)
	}
	return len(p), nil
}

func (s *socket) enqueue(p []byte) {
	s.queuedBytes.Add(int64(len(p)))
	for len(p) > 0 {
		if len(s.queue) == 0 || len(s.queue[len(s.queue)-1]) == queueChunkBytes {
			s.queue = append(s.queue, nil)
		}
		chunk := &s.queue[len(s.queue)-1]
		n := min(len(p), queueChunkBytes-len(*chunk))
		*chunk, p = append(*chunk, p[:n]...), p[n:]
	}
	if !s.draining {
		s.draining = true
		go s.drain()
	}
}

func (s *socket) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.queue) > 0 && s.err == nil {
		chunk := s.queue[0]
		s.queue[0], s.queue = nil, s.queue[1:]
		s.mu.Unlock()
		n, err := s.Conn.Write(chunk)
		s.sent.Add(int64(n))
		s.mu.Lock()
		s.err = err
		s.queuedBytes.Add(-int64(len(chunk)))
		s.progress.Broadcast()
	}
	s.queue, s.draining = nil, false
	s.queuedBytes.Store(0)
	s.progress.Broadcast()
}

// awaitBelow waits until no more than limit bytes are queued. Closing the
// connection ends the wait.
func (s *socket) awaitBelow(limit int64) {
	if s.queuedBytes.Load() <= limit {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.queuedBytes.Load() > limit {
		s.progress.Wait()
	}
}

// makeBlocking sends what is queued, and turns s into an ordinary connection.
func (s *socket) makeBlocking() {
	s.awaitBelow(0)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.blocking = true
}

package server

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
)

const queueChunkBytes = 64 << 10

// socket is a connection whose Write never waits: what the kernel does not
// take at once is queued, and a goroutine that lives only that long sends it.
// TLS runs on top of it, and so does not wait either.
type socket struct {
	net.Conn
	raw syscall.RawConn // nil if the connection has no descriptor

	received, sent atomic.Int64
	queuedBytes    atomic.Int64

	mu       sync.Mutex
	progress sync.Cond
	queue    [][]byte
	draining bool
	blocking bool // Write waits after all, for a role that took the connection over
	err      error

	// The arguments of writeOnce, kept here so that no closure is allocated per write.
	attempt   func(fd uintptr) bool
	attempted []byte
	accepted  int
}

func newSocket(conn net.Conn) *socket {
	s := &socket{Conn: conn}
	s.progress.L, s.attempt = &s.mu, s.writeOnce
	// Only these: a wrapper that exposes its descriptor may still want to see the writes.
	switch conn := conn.(type) {
	case *net.TCPConn:
		s.raw, _ = conn.SyscallConn()
	case *net.UnixConn:
		s.raw, _ = conn.SyscallConn()
	}
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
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
	rest := p
	if s.err == nil && s.raw != nil && !s.draining {
		s.attempted, s.accepted = p, 0
		if err := s.raw.Write(s.attempt); err != nil {
			s.err = err
		}
		s.attempted, rest = nil, p[s.accepted:]
		s.sent.Add(int64(s.accepted))
	}
	if s.err != nil {
		return 0, s.err
	}
	if len(rest) > 0 {
		s.enqueue(rest)
	}
	return len(p), nil
}

func (s *socket) writeOnce(fd uintptr) bool {
	n, err := syscall.Write(int(fd), s.attempted)
	if err == nil {
		s.accepted = n
	} else if !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.EINTR) {
		s.err = err
	}
	return true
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

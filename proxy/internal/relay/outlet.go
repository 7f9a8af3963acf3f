package relay

import (
	"net"
	"runtime"

	"github.com/picket-ha/picket/internal/quickio"
)

const (
	// chunkBytes bounds what is copied when a buffer grows.
	chunkBytes = 64 << 10
	keptBytes  = 2 * chunkBytes
)

// An outlet is the sending half of a connection. Adding to it never waits. The
// bytes go out when the worker's lock is released, and what the kernel does not
// take at once is left to a goroutine that lives only that long.
type outlet struct {
	worker *worker
	conn   net.Conn        // nil until attach
	plain  quickio.Offerer // nil under TLS, and outside Linux
	// onIdle is called whenever all has been written.
	onIdle func()

	chunks      net.Buffers // full ones, which precede tail
	tail, spare []byte
	// Counts of the bytes that were added, handed to a write, and written.
	added, taken, written int64
	busy                  bool // someone has undertaken to send what is added
	broken                bool

	// What is being offered to the kernel, and how much of it was taken.
	attempted []byte
	accepted  int
}

func (o *outlet) attach(conn net.Conn) {
	o.conn = conn
	o.plain, _ = conn.(quickio.Offerer)
	o.send()
}

func (o *outlet) unsentBytes() int64 { return o.added - o.written }

// add queues a copy of p. Call send or sendSoon afterwards.
func (o *outlet) add(p []byte) {
	if o.added += int64(len(p)); o.broken {
		o.written = o.added
		return
	}
	if len(o.tail)+len(p) > chunkBytes && len(o.tail) > 0 && len(p) > 0 {
		o.chunks, o.tail = append(o.chunks, o.tail), nil
	}
	o.tail = append(o.tail, p...)
}

func (o *outlet) claim() bool {
	if o.busy || o.conn == nil || len(o.tail) == 0 {
		return false
	}
	o.busy = true
	return true
}

// send has whoever releases the lock write what was added.
func (o *outlet) send() {
	if o.claim() {
		o.worker.due = append(o.worker.due, o)
	}
}

// sendSoon first lets the goroutines that are ready add theirs.
func (o *outlet) sendSoon() {
	if o.claim() {
		go func() {
			runtime.Gosched()
			o.drain(nil)
		}()
	}
}

// take moves the bytes to attempted, if one write that does not wait may do for them.
func (o *outlet) take() {
	if o.accepted = 0; o.plain != nil && len(o.chunks) == 0 {
		o.attempted, o.tail, o.spare = o.tail, o.spare, nil
		o.taken = o.added
	}
}

// try runs without the lock, between take and finish.
func (o *outlet) try() {
	if len(o.attempted) > 0 {
		o.accepted = o.plain.Offer(o.attempted)
	}
}

func (o *outlet) finish() {
	attempted := o.attempted
	o.attempted = nil
	o.written += int64(o.accepted)
	if rest := attempted[o.accepted:]; len(rest) > 0 || len(o.tail) > 0 {
		go o.drain(rest)
		return
	}
	o.rest(attempted)
}

func (o *outlet) rest(used []byte) {
	if o.busy = false; cap(used) <= keptBytes {
		o.spare = used[:0]
	}
	if o.onIdle != nil {
		o.onIdle()
	}
}

// drain writes first, and then all that is added, however long that takes.
func (o *outlet) drain(first []byte) {
	mu := &o.worker.mu
	mu.Lock()
	defer mu.Unlock()
	if len(first) > 0 {
		o.chunks = append(net.Buffers{first}, o.chunks...)
	}
	var used []byte
	for len(o.tail)+len(o.chunks) > 0 && !o.broken {
		chunks, tail := o.chunks, o.tail
		o.chunks, o.tail, o.spare, o.taken = nil, o.spare, nil, o.added
		for _, chunk := range chunks {
			o.write(chunk)
		}
		o.write(tail)
		if used = tail; cap(used) <= keptBytes {
			o.spare = used[:0]
		}
	}
	o.rest(used)
}

// write releases the lock meanwhile. An error is left for the reading half to meet.
func (o *outlet) write(p []byte) {
	if len(p) == 0 || o.broken {
		return
	}
	o.worker.mu.Unlock()
	_, err := o.conn.Write(p)
	o.worker.mu.Lock()
	if o.written += int64(len(p)); err != nil {
		o.discard()
	}
}

func (o *outlet) discard() { o.broken, o.chunks, o.tail = true, nil, nil }

// close does not wait, as closing under TLS could.
func (o *outlet) close() {
	o.discard()
	if conn := o.conn; conn != nil {
		o.worker.proxy.running.Go(func() { conn.Close() })
	}
}

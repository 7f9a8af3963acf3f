// Package backlog holds the recent replication stream once, for partial
// resynchronisation and for every attached replica.
//
// It is a ring of fixed blocks that stretches: the oldest block is reused when
// it is both outside the configured size and behind every [Cursor]. A replica
// therefore has no output buffer of its own, and is sent the ring's memory
// without a copy.
//
// An offset counts the bytes of the stream, so it is also the position of the
// next byte. All methods are safe for concurrent use.
package backlog

import (
	"slices"
	"sync"
	"sync/atomic"
)

const (
	blockBytes = 32 << 10
	// maxBlocksPerRead bounds one write to a socket, so that a deadline on it
	// measures a stall and not the size of the debt.
	maxBlocksPerRead = 16
	maxSpareBlocks   = 32
)

// Log is the tail of a stream.
type Log struct {
	end atomic.Int64

	mu      sync.Mutex
	size    int64
	start   int64    // the offset of blocks[0][0]
	blocks  [][]byte // all but the last are full
	spare   [][]byte
	cursors []*Cursor
}

// New returns an empty Log that continues from offset and keeps at least the
// last size bytes.
func New(offset, size int64) *Log {
	l := &Log{size: size, start: offset}
	l.end.Store(offset)
	return l
}

// End returns the offset after the last byte.
func (l *Log) End() int64 { return l.end.Load() }

// Span returns the offsets between which a Cursor can be opened.
func (l *Log) Span() (start, end int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.start, l.End()
}

// Resize changes how much is kept.
func (l *Log) Resize(size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.size = size
	l.trim()
}

// Append adds one entry and wakes the cursors that wait for it.
func (l *Log) Append(entry []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	size := int64(len(entry))
	end := l.end.Add(size)
	for rest := entry; len(rest) > 0; {
		if len(l.blocks) == 0 || len(l.blocks[len(l.blocks)-1]) == blockBytes {
			l.grow()
		}
		last := &l.blocks[len(l.blocks)-1]
		n := min(len(rest), blockBytes-len(*last))
		*last, rest = append(*last, rest[:n]...), rest[n:]
	}
	for _, c := range l.cursors {
		if size >= c.largest || c.offset >= c.largestEnd {
			c.largest, c.largestEnd = size, end
		}
		if c.idle {
			c.idle = false
			select {
			case c.ready <- struct{}{}:
			default:
			}
		}
	}
	l.trim()
}

func (l *Log) grow() {
	if n := len(l.spare); n > 0 {
		l.blocks, l.spare = append(l.blocks, l.spare[n-1]), l.spare[:n-1]
		return
	}
	l.blocks = append(l.blocks, make([]byte, 0, blockBytes))
}

func (l *Log) trim() {
	keepFrom := l.End() - l.size
	for _, c := range l.cursors {
		keepFrom = min(keepFrom, c.offset)
	}
	for l.start+blockBytes <= keepFrom {
		if len(l.spare) < maxSpareBlocks {
			l.spare = append(l.spare, l.blocks[0][:0])
		}
		l.blocks[0] = nil
		l.blocks = l.blocks[1:]
		l.start += blockBytes
	}
}

// Cursor is a reader's place in a Log. The Log keeps everything after it, so
// its owner must watch Debt and give up on a reader that falls too far behind.
type Cursor struct {
	log    *Log
	ready  chan struct{}
	offset int64
	idle   bool
	// The size and end of the largest entry not yet read.
	largest, largestEnd int64
}

// Open returns a Cursor at offset, or nil if that is outside the Span.
func (l *Log) Open(offset int64) *Cursor {
	l.mu.Lock()
	defer l.mu.Unlock()
	if offset < l.start || offset > l.End() {
		return nil
	}
	c := &Cursor{log: l, offset: offset, ready: make(chan struct{}, 1)}
	l.cursors = append(l.cursors, c)
	return c
}

// Peek appends unread bytes to dst. They stay valid until Advance or Close.
// If there are none, Ready will signal when there are.
func (c *Cursor) Peek(dst [][]byte) [][]byte {
	l := c.log
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.idle = c.offset == l.End(); c.idle {
		return dst
	}
	first, skip := (c.offset-l.start)/blockBytes, (c.offset-l.start)%blockBytes
	for _, block := range l.blocks[first:min(int(first)+maxBlocksPerRead, len(l.blocks))] {
		dst, skip = append(dst, block[skip:]), 0
	}
	return dst
}

// Ready signals that Peek is worth calling again.
func (c *Cursor) Ready() <-chan struct{} { return c.ready }

// Advance marks n peeked bytes as read.
func (c *Cursor) Advance(n int64) {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	c.offset += n
	c.log.trim()
}

// Drained reports whether everything has been read.
func (c *Cursor) Drained() bool {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	return c.offset == c.log.End()
}

// Debt returns how many bytes are unread, leaving out the largest entry among
// them. A limit on that figure is never tripped by one value, which would come
// back after every resynchronisation.
func (c *Cursor) Debt() int64 {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	return c.log.End() - c.offset - min(c.largest, max(0, c.largestEnd-c.offset))
}

// Close lets the Log reuse what the Cursor held.
func (c *Cursor) Close() {
	l := c.log
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cursors = slices.DeleteFunc(l.cursors, func(other *Cursor) bool { return other == c })
	l.trim()
}

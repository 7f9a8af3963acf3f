// Package frame cuts a stream of RESP2 or RESP3 replies into whole ones,
// without decoding or copying them.
package frame

import (
	"bytes"
	"io"
	"math"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	initialBytes  = 4 << 10
	busyBytes     = 256 << 10 // what a busy stream of small replies grows the buffer to
	retainedBytes = 1 << 20   // a larger buffer is released once it is drained
)

// The ways in which a stream can be unusable.
const (
	ErrMalformed resp.ProtocolError = "the reply is not in Redis's protocol"
	ErrTooLarge  resp.ProtocolError = "the reply is too large"
)

// Reader finds the replies in a stream. Its buffer grows with the bytes that
// have arrived, never with a length that the peer claims.
type Reader struct {
	src      io.Reader
	maxBytes int

	buf        []byte
	start, end int  // the bytes not yet returned are buf[start:end]
	saturated  bool // the last read filled the buffer

	// A reply that arrives in pieces is scanned once: the first scanned bytes
	// of it hold all but owed of its values.
	scanned int
	owed    int64
}

// NewReader returns a Reader of replies of at most maxBytes each.
func NewReader(src io.Reader, maxBytes int) *Reader {
	return &Reader{src: src, maxBytes: maxBytes, buf: make([]byte, initialBytes), owed: 1}
}

// Fill reads once. It invalidates the replies returned before.
func (r *Reader) Fill() error {
	unread, buf := r.buf[r.start:r.end], r.buf
	switch {
	case len(unread) >= r.maxBytes:
		return ErrTooLarge
	case len(unread) == 0 && len(buf) > retainedBytes:
		buf = make([]byte, initialBytes)
	case len(unread) == len(buf), r.saturated && len(buf) < busyBytes:
		buf = make([]byte, 2*len(buf))
	}
	if r.start > 0 || len(buf) != len(r.buf) {
		r.buf, r.start, r.end = buf, 0, copy(buf, unread)
	}
	n, err := r.src.Read(r.buf[r.end:])
	r.end += n
	if r.saturated = r.end == len(r.buf); n > 0 {
		return nil
	}
	return err
}

// Next returns the next reply, or nil if it has not arrived in full.
func (r *Reader) Next() ([]byte, error) {
	data := r.buf[r.start:r.end]
	for r.owed > 0 {
		size, values, err := element(data[r.scanned:])
		if size == 0 {
			return nil, err
		}
		r.scanned += size
		r.owed += values - 1
	}
	reply := data[:r.scanned:r.scanned]
	r.start += r.scanned
	r.scanned, r.owed = 0, 1
	return reply, nil
}

// Read waits for the next reply.
func (r *Reader) Read() ([]byte, error) {
	for {
		if reply, err := r.Next(); reply != nil || err != nil {
			return reply, err
		}
		if err := r.Fill(); err != nil {
			return nil, err
		}
	}
}

// element measures the scalar, or the header of the aggregate, that data starts
// with, and counts the values that the header announces. The size is 0 if more must arrive.
func element(data []byte) (size int, values int64, err error) {
	size = bytes.IndexByte(data, '\n') + 1
	switch {
	case size == 0:
		return 0, 0, nil
	case size < 3 || data[size-2] != '\r':
		return 0, 0, ErrMalformed
	}
	switch data[0] {
	case '+', '-', ':', '_', '#', ',', '(':
		return size, 0, nil
	}
	n, ok := resp.ParseInt(data[1 : size-2])
	if !ok || n < -1 || n > math.MaxUint32 {
		return 0, 0, ErrMalformed
	}
	switch data[0] {
	case '$', '=', '!':
		if n < 0 {
			return size, 0, nil
		}
		if n+2 > int64(len(data)-size) {
			return 0, 0, nil
		}
		return size + int(n) + 2, 0, nil
	case '*', '~', '>':
		return size, max(n, 0), nil
	case '%':
		return size, 2 * max(n, 0), nil
	case '|': // attributes, and then the value that they are about
		return size, 2*max(n, 0) + 1, nil
	}
	return 0, 0, ErrMalformed
}

// Items returns the encoded items of a whole aggregate, or none for any other reply.
func Items(reply []byte) [][]byte {
	header, count, _ := element(reply)
	r := Reader{buf: reply, start: header, end: len(reply), owed: 1}
	var items [][]byte
	for range count {
		item, _ := r.Next()
		if item == nil {
			return nil
		}
		items = append(items, item)
	}
	return items
}

// Text returns the content of a whole string, status, error or number.
func Text(reply []byte) []byte {
	header := bytes.IndexByte(reply, '\n') + 1
	switch {
	case header < 3:
		return nil
	case reply[0] != '$' && reply[0] != '=':
		return reply[1 : header-2]
	case len(reply) < header+2:
		return nil
	}
	return reply[header : len(reply)-2]
}

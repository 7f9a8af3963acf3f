// Package resp reads and writes the Redis serialization protocol, versions 2
// and 3. Reading requests and writing replies do not allocate once their
// buffers have grown to the traffic.
package resp

import (
	"bytes"
	"cmp"
	"io"
	"math"
)

const (
	initialBufferBytes  = 2 << 10
	pipelineBufferBytes = 64 << 10 // what a busy stream of small requests grows the buffer to
	retainedBufferBytes = 1 << 20  // a larger buffer is released once it is drained
	retainedArgs        = 1 << 14
)

// Limits bounds what a Reader accepts. A zero field takes its default.
type Limits struct {
	MaxArgs         int // arguments in a request, or items in an aggregate; default 2^31-1
	MaxBulkBytes    int // one string; default 512 MiB
	MaxRequestBytes int // one request or reply as sent; default 1 GiB
	MaxLineBytes    int // an inline request, or a header; default 64 KiB
	MaxDepth        int // nesting of a reply; default 64. Requests do not nest.
}

// ProtocolError reports input that is malformed or past a limit. The stream
// cannot be resynchronised after one.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// The errors for requests that are past a limit.
const (
	ErrArgCount    ProtocolError = "invalid multibulk length"
	ErrBulkLength  ProtocolError = "invalid bulk length"
	ErrRequestSize ProtocolError = "request exceeds the query buffer limit"
)

// Reader parses requests or replies from a stream. Its buffer grows with the
// bytes that have arrived, never with a length that the peer claims.
type Reader struct {
	src    io.Reader
	limits Limits

	buf        []byte
	start, end int  // the unread bytes are buf[start:end]
	saturated  bool // the last read filled the buffer
	consumed   int64

	partial progress
	args    [][]byte
	batch   []Command
}

// NewReader returns a Reader of src.
func NewReader(src io.Reader, limits Limits) *Reader {
	r := &Reader{src: src}
	r.SetLimits(limits)
	return r
}

// SetLimits changes the limits for what has not been returned yet.
func (r *Reader) SetLimits(l Limits) {
	r.limits = Limits{
		MaxArgs:         cmp.Or(l.MaxArgs, math.MaxInt32),
		MaxBulkBytes:    cmp.Or(l.MaxBulkBytes, 512<<20),
		MaxRequestBytes: cmp.Or(l.MaxRequestBytes, 1<<30),
		MaxLineBytes:    cmp.Or(l.MaxLineBytes, 64<<10),
		MaxDepth:        cmp.Or(l.MaxDepth, 64),
	}
}

// Buffered returns the bytes that have arrived and are not consumed yet.
func (r *Reader) Buffered() []byte { return r.buf[r.start:r.end] }

// Consumed counts the bytes of everything returned so far.
func (r *Reader) Consumed() int64 { return r.consumed }

// Read gives the raw stream, buffered bytes first: an RDB payload, for example.
func (r *Reader) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if r.start == r.end {
		if len(p) >= len(r.buf) {
			n, err := r.src.Read(p)
			r.consumed += int64(n)
			return n, err
		}
		if err := r.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.Buffered())
	r.Discard(n)
	return n, nil
}

// Peek waits until n bytes are buffered, and returns them unconsumed.
func (r *Reader) Peek(n int) ([]byte, error) {
	for r.end-r.start < n {
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
	return r.Buffered()[:n], nil
}

// Discard consumes n bytes, which must be buffered.
func (r *Reader) Discard(n int) {
	r.start += n
	r.consumed += int64(n)
	r.partial = progress{}
}

// ReadLine returns the next line without its LF or CRLF. It is valid until
// the next read.
func (r *Reader) ReadLine() ([]byte, error) {
	for searched := 0; ; {
		data := r.Buffered()
		if i := bytes.IndexByte(data[searched:], '\n'); i >= 0 && searched+i <= r.limits.MaxLineBytes {
			r.Discard(searched + i + 1)
			return bytes.TrimSuffix(data[:searched+i], []byte{'\r'}), nil
		}
		if searched = len(data); searched > r.limits.MaxLineBytes {
			return nil, ProtocolError("too long a line")
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

// ReadAhead reads once from the stream while keeping the commands already
// returned valid. A server calls it to notice that a blocked client has gone.
func (r *Reader) ReadAhead() error {
	if r.end-r.start > r.limits.MaxRequestBytes {
		return ErrRequestSize
	}
	if r.end == len(r.buf) {
		r.buf = append(r.buf, make([]byte, max(initialBufferBytes, r.end-r.start))...)
	}
	return r.read()
}

// fill makes room and reads once. It invalidates what was returned before.
func (r *Reader) fill() error {
	unread := r.end - r.start
	switch {
	case r.src == nil: // the buffer is the caller's, and all there is
		return io.EOF
	case r.buf == nil:
		r.buf = make([]byte, initialBufferBytes)
	case unread == 0 && len(r.buf) > retainedBufferBytes:
		r.moveTo(make([]byte, pipelineBufferBytes))
	case unread == len(r.buf), r.saturated && len(r.buf) < pipelineBufferBytes:
		r.moveTo(make([]byte, 2*len(r.buf)))
	case r.start > 0:
		r.moveTo(r.buf)
	}
	err := r.read()
	if err == io.EOF && unread > 0 { //nolint:errorlint // io.Reader returns EOF unwrapped
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *Reader) moveTo(buf []byte) {
	if len(buf) != len(r.buf) {
		// Stale commands would keep the old buffer alive.
		r.args, r.batch = nil, nil
	}
	r.end = copy(buf, r.Buffered())
	r.start, r.buf = 0, buf
}

func (r *Reader) read() error {
	const maxEmptyReads = 100
	for range maxEmptyReads {
		n, err := r.src.Read(r.buf[r.end:])
		r.end += n
		r.saturated = r.end == len(r.buf)
		if n > 0 {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return io.ErrNoProgress
}

package resp

import (
	"bytes"
	"fmt"
)

// Command is one request. It points into the Reader's buffer, so it is valid
// until the next read; copy what must live longer.
type Command struct {
	// Args holds the name and the arguments. It is never empty.
	Args [][]byte
	// Raw is the request as it was sent. Blank lines and empty arrays between
	// requests belong to no command, and count only in Reader.Consumed.
	Raw []byte

	end int64 // the position in the stream after it
}

// progress remembers how far an incomplete request has been checked, so that
// one that arrives in many pieces is still parsed in linear time.
type progress struct {
	offset   int
	argsLeft int
}

// ReadCommand waits for the next request.
func (r *Reader) ReadCommand() (Command, error) {
	batch, err := r.ReadBatch(1)
	if err != nil {
		return Command{}, err
	}
	return batch[0], nil
}

// ReadBatch waits for one request, and returns it with the complete requests
// already buffered behind it, at most limit in all. Good requests in front of
// a bad one are returned first; the error comes with the next call. A stream
// that ends inside a request gives io.ErrUnexpectedEOF.
func (r *Reader) ReadBatch(limit int) ([]Command, error) {
	if cap(r.args) > retainedArgs {
		r.args, r.batch = nil, nil
	}
	r.args, r.batch = r.args[:0], r.batch[:0]
	for {
		err := r.parseBuffered(limit)
		if len(r.batch) > 0 {
			return r.batch, nil
		}
		if err == nil {
			err = r.fill()
		}
		if err != nil {
			return nil, err
		}
	}
}

// RewindTo makes all that follows cmd unread again. cmd must be of the latest batch.
func (r *Reader) RewindTo(cmd Command) { r.Discard(int(cmd.end - r.consumed)) }

func (r *Reader) parseBuffered(limit int) (err error) {
	for len(r.batch) < limit && r.start < r.end {
		data, first := r.Buffered(), len(r.args)
		var size int
		if data[0] == '*' {
			size, err = r.parseArray(data)
		} else {
			size, err = r.parseInline(data)
		}
		if size > r.limits.MaxRequestBytes || size == 0 && err == nil && len(data) > r.limits.MaxRequestBytes {
			size, err = 0, ErrRequestSize
		}
		if size == 0 {
			r.args = r.args[:first]
			return err
		}
		if last := len(r.args); last > first {
			r.batch = append(r.batch, Command{Args: r.args[first:last:last], Raw: data[:size:size], end: r.consumed + int64(size)})
		}
		r.Discard(size)
	}
	return nil
}

// parseArray appends the arguments of the request that data starts with, and
// returns its size, or 0 if it is incomplete.
func (r *Reader) parseArray(data []byte) (int, error) {
	if r.partial.argsLeft > 0 {
		if size, err := r.parseBulks(data, r.partial, false); size == 0 {
			return 0, err
		}
	}
	count, next, state := r.parseLength(data, 1)
	switch {
	case state == lengthIncomplete:
		return 0, nil
	case state == lengthEndless:
		return 0, ProtocolError("too big mbulk count string")
	case state == lengthMalformed, count > int64(r.limits.MaxArgs):
		return 0, ErrArgCount
	}
	return r.parseBulks(data, progress{offset: next, argsLeft: int(max(count, 0))}, true)
}

func (r *Reader) parseBulks(data []byte, at progress, collect bool) (int, error) {
	for ; at.argsLeft > 0 && at.offset < len(data); at.argsLeft-- {
		if data[at.offset] != '$' {
			return 0, ProtocolError(fmt.Sprintf("expected '$', got '%c'", data[at.offset]))
		}
		length, from, state := r.parseLength(data, at.offset+1)
		if state == lengthIncomplete {
			break
		}
		if state == lengthEndless {
			return 0, ProtocolError("too big bulk count string")
		}
		if state == lengthMalformed || length < 0 || length > int64(r.limits.MaxBulkBytes) {
			return 0, ErrBulkLength
		}
		if length > int64(len(data)-from-2) {
			break
		}
		to := from + int(length)
		if data[to] != '\r' || data[to+1] != '\n' {
			return 0, errBulkEnd
		}
		if collect {
			r.args = append(r.args, data[from:to:to])
		}
		at.offset = to + 2
	}
	if at.argsLeft > 0 {
		r.partial = at
		return 0, nil
	}
	return at.offset, nil
}

const errBulkEnd ProtocolError = "bulk data does not end in CRLF"

type lengthState int

const (
	lengthOK lengthState = iota
	lengthIncomplete
	lengthMalformed
	lengthEndless
)

// parseLength reads the number and CRLF at data[from:].
func (r *Reader) parseLength(data []byte, from int) (n int64, next int, state lengthState) {
	// Nearly every length is a few digits without a sign or a leading zero.
	i := from
	for ; i < len(data) && i < from+9 && data[i]-'0' <= 9; i++ {
		n = n*10 + int64(data[i]-'0')
	}
	if i > from && i+1 < len(data) && data[i] == '\r' && data[i+1] == '\n' && data[from] != '0' {
		return n, i + 2, lengthOK
	}

	width := bytes.IndexByte(data[from:], '\r')
	switch {
	case width > r.limits.MaxLineBytes, width < 0 && len(data)-from > r.limits.MaxLineBytes:
		return 0, 0, lengthEndless
	case width < 0, from+width+1 == len(data):
		return 0, 0, lengthIncomplete
	}
	n, ok := ParseInt(data[from : from+width])
	if !ok || data[from+width+1] != '\n' {
		return 0, 0, lengthMalformed
	}
	return n, from + width + 2, lengthOK
}

func (r *Reader) parseInline(data []byte) (int, error) {
	width := bytes.IndexByte(data, '\n')
	if width > r.limits.MaxLineBytes || width < 0 && len(data) > r.limits.MaxLineBytes {
		return 0, ProtocolError("too big inline request")
	}
	if width < 0 {
		return 0, nil
	}
	args, err := appendSplit(r.args, data[:width])
	if err != nil {
		return 0, ProtocolError("unbalanced quotes in request")
	}
	if len(args)-len(r.args) > r.limits.MaxArgs {
		return 0, ErrArgCount
	}
	r.args = args
	return width + 1, nil
}

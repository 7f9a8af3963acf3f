package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// Markers in the first byte of a length or string.
const (
	length14  = 0x40
	length32  = 0x80
	length64  = 0x81
	stringI8  = 0xC0
	stringI16 = 0xC1
	stringI32 = 0xC2
	stringLZF = 0xC3
)

// source decodes the format's primitives. Its first error sticks, after which
// every read returns zero: callers check once per loop, not once per field.
type source struct {
	in     *bufio.Reader // nil if window is the whole input
	window []byte        // bytes peeked from in, not yet discarded
	pos    int           // how much of window is consumed
	base   int64         // the offset of window[0]
	crc    uint64        // of everything before window
	arena  []byte        // backs the strings of the current value
	err    error
}

func (s *source) ok() bool { return s.err == nil }

func (s *source) fail(err error) {
	if s.err == nil && err != nil {
		s.err = &Error{Offset: s.base + int64(s.pos), Err: err}
	}
}

func (s *source) failf(format string, args ...any) { s.fail(fmt.Errorf(format, args...)) }

// settle folds the consumed bytes into the checksum and takes them, and no
// others, from the input.
func (s *source) settle() {
	s.crc = checksum(s.crc, s.window[:s.pos])
	_, _ = s.in.Discard(s.pos) // cannot fail: the bytes are buffered
	s.base += int64(s.pos)
	s.window, s.pos = nil, 0
}

// need makes n bytes available in the window; n is small.
func (s *source) need(n int) bool {
	if s.err != nil {
		return false
	}
	if len(s.window)-s.pos >= n {
		return true
	}
	err := io.EOF
	if s.in != nil {
		s.settle()
		if _, err = s.in.Peek(n); err == nil {
			s.window, _ = s.in.Peek(s.in.Buffered())
			return true
		}
	}
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("the data is cut off: %w", io.ErrUnexpectedEOF)
	}
	s.fail(err)
	return false
}

// fixed returns the next n bytes, at most 16, valid until the next read.
func (s *source) fixed(n int) []byte {
	if !s.need(n) {
		return make([]byte, n)
	}
	s.pos += n
	return s.window[s.pos-n : s.pos]
}

func (s *source) byte() byte { return s.fixed(1)[0] }

func (s *source) uint64() uint64 { return binary.LittleEndian.Uint64(s.fixed(8)) }

func (s *source) length() uint64 { return s.lengthFrom(s.byte()) }

func (s *source) lengthFrom(first byte) uint64 {
	switch {
	case first < length14:
		return uint64(first)
	case first < length32:
		return uint64(first&0x3F)<<8 | uint64(s.byte())
	case first == length32:
		return uint64(binary.BigEndian.Uint32(s.fixed(4)))
	case first == length64:
		return binary.BigEndian.Uint64(s.fixed(8))
	}
	s.failf("0x%02x does not begin a length", first)
	return 0
}

// times reads a count and calls read that often, or until an error.
func (s *source) times(read func()) {
	for n := s.length(); n > 0 && s.ok(); n-- {
		read()
	}
}

// raw copies n bytes into the arena, which grows only as they arrive.
func (s *source) raw(n uint64) []byte {
	start := len(s.arena)
	for n > 0 && s.need(1) {
		step := int(min(n, uint64(len(s.window)-s.pos)))
		s.arena = append(s.arena, s.window[s.pos:s.pos+step]...)
		s.pos += step
		n -= uint64(step)
	}
	return s.since(start)
}

func (s *source) since(start int) []byte { return s.arena[start:len(s.arena):len(s.arena)] }

func (s *source) decimal(n int64) []byte {
	start := len(s.arena)
	s.arena = strconv.AppendInt(s.arena, n, 10)
	return s.since(start)
}

func (s *source) string() []byte {
	switch first := s.byte(); first {
	case stringI8:
		return s.decimal(signed(s.fixed(1)))
	case stringI16:
		return s.decimal(signed(s.fixed(2)))
	case stringI32:
		return s.decimal(signed(s.fixed(4)))
	case stringLZF:
		packedSize, plainSize := s.length(), s.length()
		packed := s.raw(packedSize)
		start := len(s.arena)
		var err error
		s.arena, err = appendLZF(s.arena, packed, plainSize)
		s.fail(err)
		return s.since(start)
	default:
		return s.raw(s.lengthFrom(first))
	}
}

// signed decodes a little-endian two's complement integer of 1 to 8 bytes.
func signed(p []byte) int64 {
	n := int64(int8(p[len(p)-1]))
	for i := len(p) - 2; i >= 0; i-- {
		n = n<<8 | int64(p[i])
	}
	return n
}

var errLZF = errors.New("a compressed string is damaged")

// appendLZF appends the expansion of packed, which must come to size bytes.
func appendLZF(dst, packed []byte, size uint64) ([]byte, error) {
	start := len(dst)
	in := cursor{rest: packed}
	for len(in.rest) > 0 && uint64(len(dst)-start) < size {
		control := int(in.byte())
		if control < 32 {
			dst = append(dst, in.take(control+1)...)
			continue
		}
		n := control >> 5
		if n == 7 {
			n += int(in.byte())
		}
		from := len(dst) - (control&31)<<8 - int(in.byte()) - 1
		if from < start {
			return dst, errLZF
		}
		// The match may overlap what it produces, so copy only what exists.
		for n += 2; n > 0; {
			step := min(n, len(dst)-from)
			dst = append(dst, dst[from:from+step]...)
			from, n = from+step, n-step
		}
	}
	if in.bad || len(in.rest) > 0 || uint64(len(dst)-start) != size {
		return dst, errLZF
	}
	return dst, nil
}

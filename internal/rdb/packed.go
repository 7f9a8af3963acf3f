package rdb

import (
	"encoding/binary"
	"math"
)

// This file handles the compact collections that Redis stores inside a string.

const (
	packedEnd    = 0xFF
	unknownCount = math.MaxUint16
)

// cursor walks a byte slice. Reading past its end sets bad and yields zeros.
type cursor struct {
	rest []byte
	bad  bool
}

func (c *cursor) take(n int) []byte {
	if n < 0 || n > len(c.rest) {
		c.rest, c.bad = nil, true
		return make([]byte, 8)
	}
	p := c.rest[:n:n]
	c.rest = c.rest[n:]
	return p
}

func (c *cursor) byte() byte { return c.take(1)[0] }

func (c *cursor) uint16() int { return int(binary.LittleEndian.Uint16(c.take(2))) }

func (c *cursor) uint32() int { return int(binary.LittleEndian.Uint32(c.take(4))) }

// more reports whether an entry follows, as opposed to the end marker.
func (c *cursor) more() bool { return len(c.rest) > 0 && c.rest[0] != packedEnd }

// ended reports whether exactly the end marker is left, after as many entries
// as the header claimed.
func (c *cursor) ended(claimed, found int) bool {
	return !c.bad && len(c.rest) == 1 && c.rest[0] == packedEnd && (claimed == found || claimed == unknownCount)
}

// ziplist appends the entries of the next string, a ziplist, to items.
func (s *source) ziplist(items [][]byte) [][]byte {
	blob := s.string()
	c, before := cursor{rest: blob}, len(items)
	size, _, count := c.uint32(), c.uint32(), c.uint16()
	for c.more() {
		if c.byte() == 0xFE { // the previous entry's size, in its long form
			c.take(4)
		}
		items = append(items, s.ziplistEntry(&c))
	}
	if size != len(blob) || !c.ended(count, len(items)-before) {
		s.failf("a ziplist is damaged")
	}
	return items
}

func (s *source) ziplistEntry(c *cursor) []byte {
	var width int
	switch tag := c.byte(); {
	case tag < 0x40:
		return c.take(int(tag))
	case tag < 0x80:
		return c.take(int(tag&0x3F)<<8 | int(c.byte()))
	case tag == 0x80:
		return c.take(int(binary.BigEndian.Uint32(c.take(4))))
	case tag >= 0xF1 && tag <= 0xFD:
		return s.decimal(int64(tag - 0xF1))
	case tag == 0xFE:
		width = 1
	case tag == 0xC0:
		width = 2
	case tag == 0xF0:
		width = 3
	case tag == 0xD0:
		width = 4
	case tag == 0xE0:
		width = 8
	default:
		c.bad = true
		return nil
	}
	return s.decimal(signed(c.take(width)))
}

// listpack appends the entries of the next string, a listpack, to items.
func (s *source) listpack(items [][]byte) [][]byte {
	blob := s.string()
	c, before := cursor{rest: blob}, len(items)
	size, count := c.uint32(), c.uint16()
	for c.more() {
		left := len(c.rest)
		items = append(items, s.listpackEntry(&c))
		c.take(backlinkWidth(left - len(c.rest)))
	}
	if size != len(blob) || !c.ended(count, len(items)-before) {
		s.failf("a listpack is damaged")
	}
	return items
}

func (s *source) listpackEntry(c *cursor) []byte {
	switch tag := c.byte(); {
	case tag < 0x80:
		return s.decimal(int64(tag))
	case tag < 0xC0:
		return c.take(int(tag & 0x3F))
	case tag < 0xE0:
		const spareBits = 64 - 13
		return s.decimal((int64(tag)<<8 | int64(c.byte())) << spareBits >> spareBits)
	case tag < 0xF0:
		return c.take(int(tag&0x0F)<<8 | int(c.byte()))
	case tag == 0xF0:
		return c.take(c.uint32())
	case tag <= 0xF3:
		return s.decimal(signed(c.take(int(tag-0xF1) + 2)))
	case tag == 0xF4:
		return s.decimal(signed(c.take(8)))
	}
	c.bad = true
	return nil
}

// backlinkWidth is the size of the field that follows a listpack entry. The
// uneven limits are the format's.
func backlinkWidth(entrySize int) int {
	switch {
	case entrySize <= 127:
		return 1
	case entrySize < 16383:
		return 2
	case entrySize < 2097151:
		return 3
	case entrySize < 268435455:
		return 4
	}
	return 5
}

func (s *source) intset(items [][]byte) [][]byte {
	c := cursor{rest: s.string()}
	width, count := c.uint32(), c.uint32()
	if c.bad || (width != 2 && width != 4 && width != 8) || len(c.rest) != width*count {
		s.failf("an intset is damaged")
		return items
	}
	for range count {
		items = append(items, s.decimal(signed(c.take(width))))
	}
	return items
}

// zipmap decodes the small hashes of Redis before 2.6.
func (s *source) zipmap(items [][]byte) [][]byte {
	c := cursor{rest: s.string()}
	length := func() int {
		if n := c.byte(); n < 0xFE {
			return int(n)
		}
		return c.uint32()
	}
	c.take(1) // a count that saturates early
	for c.more() {
		field := c.take(length())
		size, padding := length(), int(c.byte())
		items = append(items, field, c.take(size))
		c.take(padding)
	}
	if !c.ended(unknownCount, 0) {
		s.failf("a zipmap is damaged")
	}
	return items
}

// listpackBuilder encodes a listpack, which streams cannot be written without.
type listpackBuilder struct {
	buf   []byte
	count int
}

func (b *listpackBuilder) reset() {
	b.buf, b.count = append(b.buf[:0], 0, 0, 0, 0, 0, 0), 0
}

func (b *listpackBuilder) int(n int64) {
	start := len(b.buf)
	switch {
	case n >= 0 && n < 0x80:
		b.buf = append(b.buf, byte(n))
	case n == int64(int16(n)):
		b.buf = binary.LittleEndian.AppendUint16(append(b.buf, 0xF1), uint16(n))
	default:
		b.buf = binary.LittleEndian.AppendUint64(append(b.buf, 0xF4), uint64(n))
	}
	b.endEntry(start)
}

func (b *listpackBuilder) string(p []byte) {
	start := len(b.buf)
	switch n := len(p); {
	case n < 1<<6:
		b.buf = append(b.buf, 0x80|byte(n))
	case n < 1<<12:
		b.buf = append(b.buf, 0xE0|byte(n>>8), byte(n))
	default:
		b.buf = binary.LittleEndian.AppendUint32(append(b.buf, 0xF0), uint32(n))
	}
	b.buf = append(b.buf, p...)
	b.endEntry(start)
}

func (b *listpackBuilder) endEntry(start int) {
	size := len(b.buf) - start
	shift := 7 * (backlinkWidth(size) - 1)
	b.buf = append(b.buf, byte(size>>shift))
	for shift -= 7; shift >= 0; shift -= 7 {
		b.buf = append(b.buf, byte(size>>shift)|0x80)
	}
	b.count++
}

func (b *listpackBuilder) finish() []byte {
	b.buf = append(b.buf, packedEnd)
	binary.LittleEndian.PutUint32(b.buf, uint32(len(b.buf)))
	binary.LittleEndian.PutUint16(b.buf[4:], uint16(min(b.count, unknownCount)))
	return b.buf
}

package script

import (
	"iter"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxStructIntBytes = 32
	nativeAlignment   = 8
)

var structLibrary = library{"pack": structPack, "unpack": structUnpack, "size": structSize}

// structSizes holds the size of each option that is a field, before any count.
var structSizes = map[byte]int{
	'b': 1, 'B': 1, 'h': 2, 'H': 2, 'i': 4, 'I': 4, 'l': 8, 'L': 8, 'T': 8, 'f': 4, 'd': 8, 'x': 1, 'c': 1, 's': 0,
}

type structField struct {
	option          byte
	size, alignment int
	bigEndian       bool
}

// padding returns how many bytes go before the field at an offset.
func (f structField) padding(offset int) int {
	if f.size == 0 || f.option == 'c' {
		return 0
	}
	size := min(f.size, f.alignment)
	return (size - offset&(size-1)) & (size - 1) // also for a size that is no power of 2
}

// structFields iterates over the format in the first argument.
func (c call) structFields() iter.Seq[structField] {
	format := untilNUL(c.string(1))
	count := func(fallback int) (n int) {
		if format == "" || !isDigit(format[0]) {
			return fallback
		}
		for ; format != "" && isDigit(format[0]); format = format[1:] {
			if n = 10*n + int(format[0]-'0'); n > math.MaxInt32 {
				c.fail("integral size overflow")
			}
		}
		return n
	}
	return func(yield func(structField) bool) {
		for f := (structField{alignment: 1}); format != ""; {
			c.vm.step()
			var isField bool
			f.option, format = format[0], format[1:]
			f.size, isField = structSizes[f.option]
			switch f.option {
			case 'c':
				f.size = count(f.size)
			case 'i', 'I':
				if f.size = count(f.size); f.size > maxStructIntBytes {
					c.fail("integral size %d is larger than limit of %d", f.size, maxStructIntBytes)
				}
			case '<', '>':
				f.bigEndian = f.option == '>'
			case '!':
				if f.alignment = count(nativeAlignment); f.alignment == 0 || f.alignment&(f.alignment-1) != 0 {
					c.fail("alignment %d is not a power of 2", f.alignment)
				}
			default:
				if !isField && f.option != ' ' {
					c.badArgument(1, "invalid format option '"+string([]byte{f.option})+"'")
				}
			}
			if isField && !yield(f) {
				return
			}
		}
	}
}

func structPack(c call) int {
	out, argument := c.newBuffer(), 1
	c.Push(lua.LNil) // a missing value is reported as nil
	for f := range c.structFields() {
		out.addInteger(0, f.padding(out.text.Len()), false)
		if f.option == 'x' {
			out.addBytes(0)
			continue
		}
		switch argument++; f.option {
		case 'f':
			out.addInteger(uint64(math.Float32bits(float32(c.number(argument)))), f.size, f.bigEndian)
		case 'd':
			out.addInteger(math.Float64bits(c.number(argument)), f.size, f.bigEndian)
		case 's':
			out.add(c.string(argument))
			out.addBytes(0)
		case 'c':
			s := c.string(argument)
			if len(s) < f.size {
				c.badArgument(argument+1, "string too short") // Redis counts one too far
			}
			if f.size > 0 {
				s = s[:f.size]
			}
			out.add(s)
		default:
			out.addInteger(truncateUnsigned(c.number(argument)), f.size, f.bigEndian)
		}
	}
	return c.returnString(out.String())
}

func structUnpack(c call) int {
	fields, data, offset := c.structFields(), c.string(2), c.intOr(3, 1)-1
	if offset < 0 {
		c.badArgument(3, "offset must be 1 or greater")
	}
	c.SetTop(0)
	for f := range fields {
		if c.GetTop() >= maxResults {
			c.fail("stack overflow (too many results)")
		}
		offset += f.padding(offset)
		if f.option == 'c' && f.size == 0 { // the value before it is its length
			length, ok := asNumber(c.Get(-1))
			if !ok {
				c.fail("format 'c0' needs a previous size")
			}
			c.Pop(1)
			f.size = int(truncate(length))
		}
		if f.size < 0 || f.size > len(data)-offset {
			c.badArgument(2, "data string too short")
		}
		offset += c.pushStructField(f, data[offset:])
	}
	c.Push(lua.LNumber(offset + 1))
	return c.GetTop()
}

func (c call) pushStructField(f structField, data string) (size int) {
	switch f.option {
	case 'x':
	case 'c':
		c.Push(lua.LString(data[:f.size]))
	case 's':
		s, _, found := strings.Cut(data, "\x00")
		if !found {
			c.fail("unfinished string in data")
		}
		c.Push(lua.LString(s))
		return len(s) + 1
	default:
		c.Push(lua.LNumber(f.number(readInteger(data[:f.size], f.bigEndian))))
	}
	return f.size
}

func (f structField) number(bits uint64) float64 {
	switch {
	case f.option == 'f':
		return float64(math.Float32frombits(uint32(bits)))
	case f.option == 'd':
		return math.Float64frombits(bits)
	case isLower(f.option):
		return float64(extendSign(bits, f.size))
	}
	return float64(bits)
}

func structSize(c call) int {
	size := 0
	for f := range c.structFields() {
		if f.option == 's' {
			c.badArgument(1, "option 's' has no fixed size")
		} else if f.option == 'c' && f.size == 0 {
			c.badArgument(1, "option 'c0' has no fixed size")
		}
		size += f.padding(size) + f.size
	}
	return c.returnInt(size)
}

package script

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

const (
	// maxPackedDepth is where cmsgpack writes nil in place of a table, which ends cycles.
	maxPackedDepth   = 16
	maxUnpackedDepth = 4000
)

// MessagePack's first bytes. Those of the wider forms of a type follow its narrowest.
const (
	packFixMap, packFixArray, packFixString = 0x80, 0x90, 0xa0
	packNil, packFalse, packTrue            = 0xc0, 0xc2, 0xc3
	packFloat32, packFloat64                = 0xca, 0xcb
	packUint8, packInt8, packString8        = 0xcc, 0xd0, 0xd9
	packArray16, packMap16                  = 0xdc, 0xde
	packNegative                            = 0xe0
)

var msgpackLibrary = library{
	"pack": msgpackPack,
	"unpack": func(c call) int {
		u := unpacker{c, c.string(1)}
		return u.pushValues(math.MaxInt)
	},
	"unpack_one":   func(c call) int { return c.unpackSome(1, c.intOr(2, 0)) },
	"unpack_limit": func(c call) int { return c.unpackSome(c.int(2), c.intOr(3, 0)) },
}

// addInteger writes the lowest bytes of n.
func (b *buffer) addInteger(n uint64, size int, bigEndian bool) {
	for i := range size {
		if bigEndian {
			i = size - 1 - i
		}
		b.addBytes(byte(n >> (8 * i)))
	}
}

// readInteger is the reverse of addInteger.
func readInteger(data string, bigEndian bool) (n uint64) {
	for i := range len(data) {
		shift := i
		if bigEndian {
			shift = len(data) - 1 - i
		}
		n |= uint64(data[i]) << (8 * shift)
	}
	return n
}

func extendSign(n uint64, size int) int64 {
	unused := max(0, 64-8*size)
	return int64(n<<unused) >> unused
}

type packer struct{ *buffer }

func msgpackPack(c call) int {
	if c.GetTop() == 0 {
		c.badArgument(0, "MessagePack pack needs input.")
	}
	p := packer{c.newBuffer()}
	for i := range c.GetTop() {
		p.value(c.Get(i+1), 0)
	}
	return c.returnString(p.String())
}

func (p packer) tagged(tag byte, n uint64, size int) {
	p.addBytes(tag)
	p.addInteger(n, size, true)
}

// narrowest writes n in the first form that holds it, starting from the given one.
func (p packer) narrowest(tag byte, n uint64, size int) {
	for size < 8 && n>>(8*size) != 0 {
		tag, size = tag+1, 2*size
	}
	p.tagged(tag, n, size)
}

func (p packer) header(n int, fixTag byte, fixLimit int, tag byte, size int) {
	if n < fixLimit {
		p.addBytes(fixTag | byte(n))
	} else {
		p.narrowest(tag, uint64(n), size)
	}
}

func (p packer) value(v lua.LValue, depth int) {
	switch v := v.(type) {
	case lua.LString:
		p.header(len(v), packFixString, 32, packString8, 1)
		p.add(string(v))
	case lua.LNumber:
		p.number(float64(v))
	case lua.LBool:
		if v {
			p.addBytes(packTrue)
		} else {
			p.addBytes(packFalse)
		}
	case *lua.LTable:
		p.table(p.vm.contentsOf(v), depth)
	default:
		p.addBytes(packNil)
	}
}

func (p packer) number(f float64) {
	switch n := truncate(f); {
	case float64(n) != f && float64(float32(f)) == f:
		p.tagged(packFloat32, uint64(math.Float32bits(float32(f))), 4)
	case float64(n) != f:
		p.tagged(packFloat64, math.Float64bits(f), 8)
	case -32 <= n && n <= math.MaxInt8:
		p.addBytes(byte(n))
	case n > 0:
		p.narrowest(packUint8, uint64(n), 1)
	default:
		tag, size := byte(packInt8), 1
		for extendSign(uint64(n), size) != n {
			tag, size = tag+1, 2*size
		}
		p.tagged(tag, uint64(n), size)
	}
}

func (p packer) table(t *lua.LTable, depth int) {
	if depth == maxPackedDepth {
		p.addBytes(packNil)
	} else if highest, count, ok := p.vm.listShape(t); ok && highest == count {
		p.header(count, packFixArray, 16, packArray16, 2)
		for i := range count {
			p.value(itemOf(t, i+1), depth+1)
		}
	} else {
		p.header(p.vm.countFields(t), packFixMap, 16, packMap16, 2)
		for key, value := range p.vm.fields(t) {
			p.value(key, depth+1)
			p.value(value, depth+1)
		}
	}
}

type unpacker struct {
	call
	rest string
}

// unpackSome returns the offset of the next value, or -1, and then the values.
func (c call) unpackSome(limit, offset int) int {
	data := c.string(1)
	if offset < 0 || limit < 0 {
		c.fail("Invalid request to unpack with offset of %d and limit of %d.", offset, len(data))
	}
	if offset > len(data) {
		c.fail("Start offset %d greater than input length %d.", offset, len(data))
	}
	u := unpacker{c, data[offset:]}
	if limit == 0 && offset == 0 {
		return u.pushValues(math.MaxInt)
	}
	c.SetTop(0)
	count := u.pushValues(limit)
	if offset = len(data) - len(u.rest); u.rest == "" {
		offset = -1
	}
	c.Insert(lua.LNumber(offset), 1)
	return 1 + count
}

func (u *unpacker) pushValues(limit int) (count int) {
	for ; u.rest != "" && count < limit; count++ {
		if count == maxResults {
			u.fail("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
		u.Push(u.value(0))
	}
	return count
}

func (u *unpacker) take(n uint64) (taken string) {
	if n > uint64(len(u.rest)) {
		u.fail("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:n], u.rest[n:]
	return taken
}

func (u *unpacker) unsigned(size int) uint64 { return readInteger(u.take(uint64(size)), true) }

func (u *unpacker) value(depth int) lua.LValue {
	if u.vm.step(); depth > maxUnpackedDepth {
		u.fail("stack overflow (in function mp_decode_to_lua_array)")
	}
	switch tag := u.unsigned(1); {
	case tag < packFixMap || tag >= packNegative:
		return lua.LNumber(int8(tag))
	case tag < packFixArray:
		return u.pairs(tag-packFixMap, depth)
	case tag < packFixString:
		return u.list(tag-packFixArray, depth)
	case tag < packNil:
		return lua.LString(u.take(tag - packFixString))
	case tag == packNil:
		return lua.LNil
	case tag == packFalse || tag == packTrue:
		return lua.LBool(tag == packTrue)
	case tag == packFloat32:
		return lua.LNumber(math.Float32frombits(uint32(u.unsigned(4))))
	case tag == packFloat64:
		return lua.LNumber(math.Float64frombits(u.unsigned(8)))
	case tag-packUint8 < 4:
		return lua.LNumber(int64(u.unsigned(1 << (tag - packUint8))))
	case tag-packInt8 < 4:
		size := 1 << (tag - packInt8)
		return lua.LNumber(extendSign(u.unsigned(size), size))
	case tag-packString8 < 3:
		return lua.LString(u.take(u.unsigned(1 << (tag - packString8))))
	case tag-packArray16 < 2:
		return u.list(u.unsigned(2<<(tag-packArray16)), depth)
	case tag-packMap16 < 2:
		return u.pairs(u.unsigned(2<<(tag-packMap16)), depth)
	}
	u.fail("Bad data format in input.")
	return nil
}

// maxPresized is how far a length in the input is believed before the items have come.
const maxPresized = 64

func (u *unpacker) list(n uint64, depth int) lua.LValue {
	t := u.vm.newTable(int(min(n, maxPresized)), 0)
	for i := range int(n) {
		t.RawSetInt(i+1, u.value(depth+1))
	}
	return t
}

func (u *unpacker) pairs(n uint64, depth int) lua.LValue {
	t := u.vm.newTable(0, int(min(n, maxPresized)))
	for range n {
		u.RawSet(t, u.value(depth+1), u.value(depth+1))
	}
	return t
}

package script

import (
	"fmt"
	"math"
	"math/bits"
)

var bitLibrary = library{
	"tobit":   func(c call) int { return c.returnBits(c.bits(1)) },
	"bnot":    func(c call) int { return c.returnBits(^c.bits(1)) },
	"bswap":   func(c call) int { return c.returnBits(bits.ReverseBytes32(c.bits(1))) },
	"band":    foldBits(func(a, b uint32) uint32 { return a & b }),
	"bor":     foldBits(func(a, b uint32) uint32 { return a | b }),
	"bxor":    foldBits(func(a, b uint32) uint32 { return a ^ b }),
	"lshift":  shiftBits(func(x uint32, n int) uint32 { return x << n }),
	"rshift":  shiftBits(func(x uint32, n int) uint32 { return x >> n }),
	"arshift": shiftBits(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) }),
	"rol":     shiftBits(bits.RotateLeft32),
	"ror":     shiftBits(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }),
	"tohex":   toHex,
}

// bits rounds an argument and takes it modulo 2³².
func (c call) bits(i int) uint32 {
	return uint32(truncate(math.Mod(math.RoundToEven(c.number(i)), 1<<32)))
}

func (c call) returnBits(x uint32) int { return c.returnInt(int(int32(x))) }

func foldBits(combine func(a, b uint32) uint32) function {
	return func(c call) int {
		x := c.bits(1)
		for i := 2; i <= c.GetTop(); i++ {
			x = combine(x, c.bits(i))
		}
		return c.returnBits(x)
	}
}

func shiftBits(shift func(x uint32, n int) uint32) function {
	return func(c call) int { return c.returnBits(shift(c.bits(1), int(c.bits(2)%32))) }
}

func toHex(c call) int {
	x, format, digits := c.bits(1), "%08x", 8
	if c.GetTop() > 1 {
		digits = int(int32(c.bits(2)))
	}
	if digits < 0 {
		format, digits = "%08X", -digits
	}
	return c.returnString(fmt.Sprintf(format, x)[8-min(digits, 8):])
}

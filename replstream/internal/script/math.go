package script

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

var mathLibrary = library{
	"abs": unary(math.Abs), "ceil": unary(math.Ceil), "floor": unary(math.Floor), "sqrt": unary(math.Sqrt),
	"exp": unary(math.Exp), "log": unary(math.Log), "log10": unary(log10),
	"sin": unary(math.Sin), "cos": unary(math.Cos), "tan": unary(math.Tan),
	"asin": unary(math.Asin), "acos": unary(math.Acos), "atan": unary(math.Atan),
	"sinh": unary(math.Sinh), "cosh": unary(math.Cosh), "tanh": unary(math.Tanh),
	"deg":   unary(func(x float64) float64 { return x / (math.Pi / 180) }),
	"rad":   unary(func(x float64) float64 { return x * (math.Pi / 180) }),
	"atan2": dyadic(math.Atan2), "pow": dyadic(math.Pow), "fmod": dyadic(math.Mod), "mod": dyadic(math.Mod),
	"min":    extreme(func(a, b float64) bool { return a < b }),
	"max":    extreme(func(a, b float64) bool { return a > b }),
	"random": random,
	"randomseed": func(c call) int {
		c.vm.random.seed(uint32(c.int(1)))
		return 0
	},
	"ldexp": func(c call) int { return c.returnNumber(math.Ldexp(c.number(1), c.int(2))) },
	"frexp": func(c call) int {
		fraction, exponent := math.Frexp(c.number(1))
		return c.returns(lua.LNumber(fraction), lua.LNumber(exponent))
	},
	"modf": func(c call) int {
		whole, fraction := math.Modf(c.number(1))
		return c.returns(lua.LNumber(whole), lua.LNumber(fraction))
	},
}

func unary(f func(float64) float64) function {
	return func(c call) int { return c.returnNumber(f(c.number(1))) }
}

func dyadic(f func(a, b float64) float64) function {
	return func(c call) int { return c.returnNumber(f(c.number(1), c.number(2))) }
}

// log10 is exact for powers of ten, which scripts rely on to count digits.
func log10(x float64) float64 {
	log := math.Log10(x)
	if whole := math.Round(log); isFinite(log) && math.Pow10(int(whole)) == x {
		return whole
	}
	return log
}

func extreme(beats func(a, b float64) bool) function {
	return func(c call) int {
		best := c.number(1)
		for i := 2; i <= c.GetTop(); i++ {
			if n := c.number(i); beats(n, best) {
				best = n
			}
		}
		return c.returnNumber(best)
	}
}

// rand48 is POSIX's generator, so that a seed gives the numbers it gives in Redis.
type rand48 uint64

func (r *rand48) seed(n uint32) { *r = rand48(n)<<16 | 0x330e }

func (r *rand48) fraction() float64 {
	*r = (*r*0x5deece66d + 0xb) & (1<<48 - 1)
	return float64(*r>>17%math.MaxInt32) / math.MaxInt32
}

func random(c call) int {
	fraction, lowest := c.vm.random.fraction(), 1
	switch c.GetTop() {
	case 0:
		return c.returnNumber(fraction)
	case 1:
	case 2:
		lowest = c.int(1)
	default:
		c.fail("wrong number of arguments")
	}
	highest := c.int(c.GetTop())
	if highest < lowest {
		c.badArgument(c.GetTop(), "interval is empty")
	}
	return c.returnNumber(math.Floor(fraction*float64(highest-lowest+1)) + float64(lowest))
}

package command

import (
	"bytes"
	"math"
	"math/big"
)

// INCRBYFLOAT and HINCRBYFLOAT compute in the x87 extended format, as Redis
// does on amd64. Its spare digits are why 0.1 plus 0.2 comes out as 0.3.
const (
	extendedBits        = 64
	extendedMaxExponent = 16384
	extendedMinExponent = -16444
	extendedMaxText     = 5 * 1024
	extendedDecimals    = 17
)

func parseExtended(text []byte) (*big.Float, bool) {
	if len(text) >= extendedMaxText {
		return nil, false
	}
	approximate, inRange, ok := scanFloat(text)
	if !ok {
		return nil, false
	}
	f := new(big.Float).SetPrec(extendedBits)
	if inRange && math.IsInf(approximate, 0) {
		return f.SetInf(approximate < 0), true
	}
	if _, _, err := f.Parse(string(text), 0); err != nil || f.IsInf() || f.Sign() == 0 && !inRange {
		return nil, false
	}
	exponent := f.MantExp(nil)
	return f, extendedMinExponent <= exponent && exponent <= extendedMaxExponent
}

// addExtended returns the sum in plain decimal notation.
func addExtended(a, b *big.Float) ([]byte, error) {
	if a.IsInf() || b.IsInf() || a.Add(a, b).MantExp(nil) > extendedMaxExponent {
		return nil, errorf("increment would produce NaN or Infinity")
	}
	text := bytes.TrimSuffix(bytes.TrimRight(a.Append(nil, 'f', extendedDecimals), "0"), []byte("."))
	if string(text) == "-0" {
		return text[1:], nil
	}
	return text, nil
}

package resp

import (
	"math"
	"strconv"
)

// ParseInt parses an integer as strictly as Redis: only the canonical decimal
// form, with no plus sign, leading zero, space or "-0".
func ParseInt[T ~string | ~[]byte](s T) (int64, bool) {
	negative := len(s) > 0 && s[0] == '-'
	if negative {
		s = s[1:]
	}
	const maxDigits = 19
	if len(s) == 0 || len(s) > maxDigits || s[0] == '0' && (negative || len(s) > 1) {
		return 0, false
	}
	var n uint64
	for i := range len(s) {
		digit := s[i] - '0'
		if digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	switch {
	case !negative && n <= math.MaxInt64:
		return int64(n), true
	case negative && n-1 <= math.MaxInt64:
		return -int64(n-1) - 1, true
	}
	return 0, false
}

// AppendDouble formats f as Redis 7.0 does: C's %.17g.
func AppendDouble(dst []byte, f float64) []byte {
	switch {
	case f != 0 && math.Abs(f) < 1e15 && f == math.Trunc(f):
		return strconv.AppendInt(dst, int64(f), 10)
	case math.IsInf(f, 1):
		return append(dst, "inf"...)
	case math.IsInf(f, -1):
		return append(dst, "-inf"...)
	case math.IsNaN(f):
		return append(dst, "nan"...)
	}
	return strconv.AppendFloat(dst, f, 'g', 17, 64)
}

// IsWord reports whether arg is the lower-case keyword, in any ASCII case.
func IsWord(arg []byte, keyword string) bool {
	if len(arg) != len(keyword) {
		return false
	}
	for i, c := range arg {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c != keyword[i] {
			return false
		}
	}
	return true
}

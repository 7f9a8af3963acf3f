package script

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	spaces = " \t\n\v\f\r"
	// luaDigits is the precision with which Lua turns a number into a string.
	luaDigits = 14
)

// parseNumber reads what C's strtod does, with spaces around it.
func parseNumber(text string) (float64, bool) {
	text = strings.Trim(text, spaces)
	if strings.Contains(text, "_") {
		return 0, false
	}
	if strings.ContainsAny(text, "xX") && !strings.ContainsAny(text, "pP") {
		text += "p0"
	}
	n, err := strconv.ParseFloat(text, 64)
	return n, err == nil || errors.Is(err, strconv.ErrRange)
}

// appendNumber writes what C's %.*g does.
func appendNumber(dst []byte, n float64, digits int) []byte {
	switch whole := int64(n); {
	case digits >= luaDigits && float64(whole) == n && whole != 0 && math.Abs(n) < 1e14:
		return strconv.AppendInt(dst, whole, 10)
	case isFinite(n):
		return strconv.AppendFloat(dst, n, 'g', digits, 64)
	case math.Signbit(n):
		dst = append(dst, '-')
	}
	if math.IsNaN(n) {
		return append(dst, "nan"...)
	}
	return append(dst, "inf"...)
}

func isFinite(n float64) bool { return !math.IsNaN(n) && !math.IsInf(n, 0) }

// truncate converts as Redis on x86-64 does, on every machine.
func truncate(n float64) int64 {
	if n >= -(1<<63) && n < 1<<63 {
		return int64(n)
	}
	return math.MinInt64
}

// truncateUnsigned also covers the upper half of the unsigned range.
func truncateUnsigned(n float64) uint64 {
	if n >= 1<<63 {
		return uint64(truncate(n-(1<<63))) ^ 1<<63
	}
	return uint64(truncate(n))
}

func asNumber(v lua.LValue) (float64, bool) {
	switch v := v.(type) {
	case lua.LNumber:
		return float64(v), true
	case lua.LString:
		return parseNumber(string(v))
	}
	return 0, false
}

func asString(v lua.LValue) (string, bool) {
	switch v := v.(type) {
	case lua.LString:
		return string(v), true
	case lua.LNumber:
		var digits [32]byte
		return string(appendNumber(digits[:0], float64(v), luaDigits)), true
	}
	return "", false
}

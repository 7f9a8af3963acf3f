package script

import (
	"math"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var stringLibrary = library{
	"byte": stringByte, "char": stringChar, "rep": stringRepeat, "reverse": stringReverse, "format": stringFormat,
	"find": stringFind, "match": stringMatch, "gmatch": stringMatches, "gfind": stringMatches, "gsub": stringReplace,
	"lower": mapBytes(toLower), "upper": mapBytes(toUpper),
	"len": func(c call) int { return c.returnInt(len(c.string(1))) },
	"sub": func(c call) int { return c.returnString(substring(c.string(1), c.int(2), c.intOr(3, -1))) },
}

// fromStart turns a position that counts from the end into one that counts from 1.
func fromStart(position, length int) int {
	if position < 0 {
		return max(0, position+length+1)
	}
	return position
}

func substring(s string, first, last int) string {
	first, last = max(fromStart(first, len(s)), 1), min(fromStart(last, len(s)), len(s))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

func stringByte(c call) int {
	first := c.intOr(2, 1)
	part := substring(c.string(1), first, c.intOr(3, first))
	if len(part)+c.GetTop() > maxResults {
		c.fail("stack overflow (string slice too long)")
	}
	for i := range len(part) {
		c.Push(lua.LNumber(part[i]))
	}
	return len(part)
}

func stringChar(c call) int {
	text := make([]byte, c.GetTop())
	for i := range text {
		code := c.int(i + 1)
		if code < 0 || code > math.MaxUint8 {
			c.badArgument(i+1, "invalid value")
		}
		text[i] = byte(code)
	}
	return c.returnString(string(text))
}

func stringRepeat(c call) int {
	s, times := c.string(1), max(c.int(2), 0)
	c.vm.reserve(int(min(float64(len(s))*float64(times), 1<<60)))
	return c.returnString(strings.Repeat(s, times))
}

// copyOfString returns the bytes of the first argument, to change and return.
func (c call) copyOfString() []byte {
	s := c.string(1)
	c.vm.reserve(len(s))
	return []byte(s)
}

func stringReverse(c call) int {
	text := c.copyOfString()
	slices.Reverse(text)
	return c.returns(c.vm.newString(text))
}

func mapBytes(convert func(byte) byte) function {
	return func(c call) int {
		text := c.copyOfString()
		for i, b := range text {
			text[i] = convert(b)
		}
		return c.returns(c.vm.newString(text))
	}
}

func isLower(b byte) bool { return 'a' <= b && b <= 'z' }
func isUpper(b byte) bool { return 'A' <= b && b <= 'Z' }
func isDigit(b byte) bool { return '0' <= b && b <= '9' }

func toLower(b byte) byte {
	if isUpper(b) {
		return b + ('a' - 'A')
	}
	return b
}

func toUpper(b byte) byte {
	if isLower(b) {
		return b - ('a' - 'A')
	}
	return b
}

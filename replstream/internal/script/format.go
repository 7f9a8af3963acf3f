package script

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A directive is a conversion of C's printf, such as %-8.3f.
type directive struct {
	flags            string
	width, precision int // precision is -1 if there is none
	verb             byte
}

func stringFormat(c call) int {
	rest, out, argument := c.string(1), c.newBuffer(), 1
	for {
		literal, after, found := strings.Cut(rest, "%")
		if out.add(literal); !found {
			return c.returnString(out.String())
		}
		if rest, found = strings.CutPrefix(after, "%"); found {
			out.add("%")
			continue
		}
		if argument++; argument > c.GetTop() {
			c.badArgument(argument, "no value")
		}
		var d directive
		d, rest = c.parseDirective(rest)
		c.formatArgument(out, d, argument)
	}
}

func (c call) parseDirective(text string) (d directive, rest string) {
	const flags = "-+ #0"
	rest = strings.TrimLeft(text, flags)
	if d.flags = text[:len(text)-len(rest)]; len(d.flags) > len(flags) {
		c.fail("invalid format (repeated flags)")
	}
	number := func() (n int) {
		for digits := 0; rest != "" && isDigit(rest[0]); digits++ {
			if digits == 2 {
				c.fail("invalid format (width or precision too long)")
			}
			n, rest = 10*n+int(rest[0]-'0'), rest[1:]
		}
		return n
	}
	d.width, d.precision = number(), -1
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		d.precision = number()
	}
	if rest == "" {
		c.fail("invalid option '%%' to 'format'")
	}
	d.verb = rest[0]
	return d, rest[1:]
}

func (c call) formatArgument(out *buffer, d directive, i int) {
	switch d.verb {
	case 'd', 'i':
		out.add(d.sprintf('d', truncate(c.number(i))))
	case 'u', 'o', 'x', 'X':
		d.flags = strings.NewReplacer("+", "", " ", "").Replace(d.flags)
		if d.verb == 'u' {
			d.verb = 'd'
		}
		out.add(d.sprintf(d.verb, truncateUnsigned(c.number(i))))
	case 'e', 'E', 'f', 'g', 'G':
		out.add(d.formatFloat(c.number(i)))
	case 'c':
		out.add(untilNUL(d.pad(string([]byte{byte(c.int(i))}))))
	case 's':
		const keptWholeFrom = 100 // Lua passes shorter strings through C
		s := c.string(i)
		if d.precision >= 0 {
			s = untilNUL(s[:min(len(s), d.precision)])
		} else if len(s) < keptWholeFrom {
			s = untilNUL(s)
		}
		out.add(d.pad(s))
	case 'q':
		addQuoted(out, c.string(i))
	default:
		c.fail("invalid option '%%%c' to 'format'", d.verb)
	}
}

func (d directive) sprintf(verb byte, value any) string {
	format := "%" + d.flags
	if d.width > 0 {
		format += strconv.Itoa(d.width)
	}
	if d.precision >= 0 {
		format += "." + strconv.Itoa(d.precision)
	}
	return fmt.Sprintf(format+string(rune(verb)), value)
}

func (d directive) formatFloat(n float64) string {
	if isFinite(n) {
		if d.precision < 0 {
			d.precision = 6
		}
		return d.sprintf(d.verb, n)
	}
	text := string(appendNumber(nil, n, luaDigits))
	if strings.Contains(d.flags, "+") && !math.Signbit(n) {
		text = "+" + text
	}
	if isUpper(d.verb) {
		text = strings.ToUpper(text)
	}
	return d.pad(text)
}

// pad counts bytes, where package fmt would count runes.
func (d directive) pad(text string) string {
	padding := strings.Repeat(" ", max(0, d.width-len(text)))
	if strings.Contains(d.flags, "-") {
		return text + padding
	}
	return padding + text
}

func addQuoted(out *buffer, s string) {
	out.add(`"`)
	for i := range len(s) {
		switch b := s[i]; b {
		case '"', '\\', '\n':
			out.addBytes('\\', b)
		case '\r':
			out.add(`\r`)
		case 0:
			out.add(`\000`)
		default:
			out.addBytes(b)
		}
	}
	out.add(`"`)
}

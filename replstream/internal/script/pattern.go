package script

import "strings"

const (
	maxCaptures = 32
	// maxPatternItems bounds the recursion of a match, which is one call for each.
	maxPatternItems = 10_000
)

// A byteSet is a set of bytes.
type byteSet [4]uint64

func (s *byteSet) add(b byte)      { s[b/64] |= 1 << (b % 64) }
func (s *byteSet) has(b byte) bool { return s[b/64]&(1<<(b%64)) != 0 }

func (s *byteSet) addRange(first, last byte) {
	for b := int(first); b <= int(last); b++ {
		s.add(byte(b))
	}
}

func (s *byteSet) addAll(other byteSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s byteSet) complement() byteSet { return byteSet{^s[0], ^s[1], ^s[2], ^s[3]} }

// escapes holds what each byte stands for after a %: a class, or itself.
var escapes = func() (sets [256]byteSet) {
	for b := range sets {
		sets[b].add(byte(b))
	}
	// Each pair of bytes is a range.
	for letter, ranges := range map[byte]string{
		'a': "azAZ", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~",
		's': "\t\r  ", 'u': "AZ", 'w': "azAZ09", 'x': "afAF09", 'z': "\x00\x00",
	} {
		var class byteSet
		for i := 0; i < len(ranges); i += 2 {
			class.addRange(ranges[i], ranges[i+1])
		}
		sets[letter], sets[toUpper(letter)] = class, class.complement()
	}
	return sets
}()

type itemKind uint8

const (
	one          itemKind = iota // a byte of the set
	optional                     // ?
	longest                      // *
	shortest                     // -
	captureStart                 // (
	captureEnd                   // )
	positionMark                 // ()
	sameAs                       // %1
	balanced                     // %b()
	frontier                     // %f[set]
	atEnd                        // $
)

type patternItem struct {
	kind        itemKind
	capture     uint8
	open, close byte
	set         byteSet
}

// A pattern is a Lua pattern, parsed.
type pattern struct {
	anchored bool
	items    []patternItem
	captures int
}

type patternParser struct {
	call
	pattern
	rest     string
	unclosed []uint8
}

func (c call) parsePattern(text string, mayAnchor bool) pattern {
	p := patternParser{call: c, rest: untilNUL(text)}
	p.anchored = mayAnchor && p.skip("^")
	p.items = make([]patternItem, 0, min(len(text), 16))
	for p.rest != "" {
		if len(p.items) > maxPatternItems {
			c.fail("pattern too complex")
		}
		p.parseItem()
	}
	if len(p.unclosed) > 0 {
		c.fail("unfinished capture")
	}
	return p.pattern
}

func (p *patternParser) skip(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *patternParser) take(complaintAtEnd string) byte {
	if p.rest == "" {
		p.fail("%s", complaintAtEnd)
	}
	b := p.rest[0]
	p.rest = p.rest[1:]
	return b
}

func (p *patternParser) newCapture() uint8 {
	if p.captures++; p.captures > maxCaptures {
		p.fail("too many captures")
	}
	return uint8(p.captures - 1)
}

func (p *patternParser) parseItem() {
	var item patternItem
	switch {
	case p.skip("()"):
		item = patternItem{kind: positionMark, capture: p.newCapture()}
	case p.skip("("):
		item = patternItem{kind: captureStart, capture: p.newCapture()}
		p.unclosed = append(p.unclosed, item.capture)
	case p.skip(")"):
		last := len(p.unclosed) - 1
		if last < 0 {
			p.fail("invalid pattern capture")
		}
		item, p.unclosed = patternItem{kind: captureEnd, capture: p.unclosed[last]}, p.unclosed[:last]
	case p.rest == "$" && p.skip("$"):
		item.kind = atEnd
	case p.skip("%b"):
		item = patternItem{kind: balanced, open: p.take("unbalanced pattern"), close: p.take("unbalanced pattern")}
	case p.skip("%f"):
		if !p.skip("[") {
			p.fail("missing '[' after '%%f' in pattern")
		}
		item = patternItem{kind: frontier, set: p.parseBrackets()}
	case len(p.rest) > 1 && p.rest[0] == '%' && isDigit(p.rest[1]):
		item, p.rest = patternItem{kind: sameAs, capture: p.rest[1] - '1'}, p.rest[2:]
		if int(item.capture) >= p.captures || strings.IndexByte(string(p.unclosed), item.capture) >= 0 {
			p.fail("invalid capture index")
		}
	default:
		item = p.parseRepeated()
	}
	p.items = append(p.items, item)
}

func (p *patternParser) parseRepeated() (item patternItem) {
	switch b := p.take(""); b {
	case '.':
		item.set = byteSet{}.complement()
	case '%':
		item.set = escapes[p.take("malformed pattern (ends with '%')")]
	case '[':
		item.set = p.parseBrackets()
	default:
		item.set.add(b)
	}
	switch {
	case p.skip("+"):
		p.items = append(p.items, item)
		item.kind = longest
	case p.skip("*"):
		item.kind = longest
	case p.skip("-"):
		item.kind = shortest
	case p.skip("?"):
		item.kind = optional
	}
	return item
}

func (p *patternParser) parseBrackets() (set byteSet) {
	const unclosed = "malformed pattern (missing ']')"
	negated := p.skip("^")
	for first := true; first || !p.skip("]"); first = false {
		p.vm.step()
		switch b := p.take(unclosed); {
		case b == '%':
			set.addAll(escapes[p.take(unclosed)])
		case !strings.HasPrefix(p.rest, "-]") && p.skip("-"):
			set.addRange(b, p.take(unclosed))
		default:
			set.add(b)
		}
	}
	if negated {
		return set.complement()
	}
	return set
}

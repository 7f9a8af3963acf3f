package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const noMatch = -1

// A matcher looks for a pattern in a string, by backtracking.
type matcher struct {
	vm *VM
	pattern
	subject    string
	start, end int // of the last match
	spans      [maxCaptures]span
}

// A span is a capture. That of a position ends at noMatch.
type span struct{ start, end int }

// search finds the first match that starts at or after an offset.
func (m *matcher) search(from int) bool {
	for m.start = from; m.start <= len(m.subject); m.start++ {
		if m.end = m.match(m.items, m.start); m.end != noMatch || m.anchored {
			return m.end != noMatch
		}
	}
	return false
}

// match returns where the items, starting at an offset, end.
func (m *matcher) match(items []patternItem, at int) int {
	m.vm.step()
	for i := 0; i < len(items) && at != noMatch; i++ {
		item, rest := &items[i], items[i+1:]
		switch item.kind {
		case optional, longest:
			farthest := at
			for m.isIn(&item.set, farthest) && (item.kind == longest || farthest == at) {
				farthest++
			}
			for ; farthest > at; farthest-- {
				if end := m.match(rest, farthest); end != noMatch {
					return end
				}
			}
		case shortest:
			for ; m.isIn(&item.set, at); at++ {
				if end := m.match(rest, at); end != noMatch {
					return end
				}
			}
		default:
			at = m.advance(item, at)
		}
	}
	return at
}

func (m *matcher) isIn(set *byteSet, at int) bool {
	return at < len(m.subject) && set.has(m.subject[at])
}

// advance passes over an item that leaves no choice.
func (m *matcher) advance(item *patternItem, at int) int {
	length, matches := 0, true
	switch item.kind {
	case one:
		length, matches = 1, m.isIn(&item.set, at)
	case captureStart, positionMark:
		m.spans[item.capture] = span{at, noMatch}
	case captureEnd:
		m.spans[item.capture].end = at
	case sameAs:
		s := m.spans[item.capture]
		length, matches = s.end-s.start, s.end != noMatch && strings.HasPrefix(m.subject[at:], m.subject[s.start:s.end])
	case balanced:
		length = balancedLength(m.subject[at:], item.open, item.close)
		matches = length > 0
	case frontier:
		matches = !item.set.has(m.byteOrNUL(at-1)) && item.set.has(m.byteOrNUL(at))
	case atEnd:
		matches = at == len(m.subject)
	}
	if !matches {
		return noMatch
	}
	return at + length
}

func (m *matcher) byteOrNUL(at int) byte {
	if at < 0 || at >= len(m.subject) {
		return 0
	}
	return m.subject[at]
}

func balancedLength(s string, opening, closing byte) int {
	if s == "" || s[0] != opening {
		return 0
	}
	for i, depth := 1, 1; i < len(s); i++ {
		switch s[i] {
		case closing:
			if depth--; depth == 0 {
				return i + 1
			}
		case opening:
			depth++
		}
	}
	return 0
}

// capture returns a capture, or the whole match for a pattern that has none.
func (m *matcher) capture(i int) lua.LValue {
	switch s := m.spans[i]; {
	case m.captures == 0:
		return lua.LString(m.subject[m.start:m.end])
	case s.end == noMatch:
		return lua.LNumber(s.start + 1)
	default:
		return lua.LString(m.subject[s.start:s.end])
	}
}

func (m *matcher) pushCaptures(c call, atLeast int) int {
	count := max(m.captures, atLeast)
	for i := range count {
		c.Push(m.capture(i))
	}
	return count
}

// resumeAt is where the next match may start. An empty one does not repeat.
func (m *matcher) resumeAt() int { return max(m.end, m.start+1) }

func (c call) newMatcher(mayAnchor bool) matcher {
	return matcher{vm: c.vm, subject: c.string(1), pattern: c.parsePattern(c.string(2), mayAnchor)}
}

func (c call) startOffset(subject string) int {
	return min(max(fromStart(c.intOr(3, 1), len(subject))-1, 0), len(subject))
}

func stringFind(c call) int {
	subject, sought := c.string(1), c.string(2)
	from := c.startOffset(subject)
	if lua.LVAsBool(c.Get(4)) || !strings.ContainsAny(untilNUL(sought), "^$*+?.([%-") {
		if i := strings.Index(subject[from:], sought); i >= 0 {
			return c.returns(lua.LNumber(from+i+1), lua.LNumber(from+i+len(sought)))
		}
	} else if m := c.newMatcher(true); m.search(from) {
		return c.returns(lua.LNumber(m.start+1), lua.LNumber(m.end)) + m.pushCaptures(c, 0)
	}
	return c.returns(lua.LNil)
}

func stringMatch(c call) int {
	if m := c.newMatcher(true); m.search(c.startOffset(m.subject)) {
		return m.pushCaptures(c, 1)
	}
	return c.returns(lua.LNil)
}

func stringMatches(c call) int {
	m, from := c.newMatcher(false), 0
	return c.returns(function(func(c call) int {
		if !m.search(from) {
			return 0
		}
		from = m.resumeAt()
		return m.pushCaptures(c, 1)
	}).value())
}

func stringReplace(c call) int {
	m, with, out := c.newMatcher(true), c.Get(3), c.newBuffer()
	limit := c.intOr(4, len(m.subject)+1)
	if !lua.LVCanConvToString(with) && with.Type() != lua.LTTable && with.Type() != lua.LTFunction {
		c.badArgument(3, "string/function/table expected")
	}
	if m.anchored {
		limit = min(limit, 1)
	}
	count, copied := 0, 0
	for from := 0; count < limit && m.search(from); from = m.resumeAt() {
		out.add(m.subject[copied:m.start])
		if template, ok := asString(with); ok {
			m.expand(c, out, template)
		} else {
			out.add(m.lookUp(c, with))
		}
		count, copied = count+1, m.end
	}
	out.add(m.subject[copied:])
	return c.returns(lua.LString(out.String()), lua.LNumber(count))
}

func (m *matcher) expand(c call, out *buffer, template string) {
	for {
		literal, rest, found := strings.Cut(template, "%")
		if out.add(literal); !found {
			return
		}
		if rest == "" {
			rest = "\x00" // Lua reads the end of its C string
		}
		switch b := rest[0]; {
		case !isDigit(b):
			out.addBytes(b)
		case b == '0':
			out.add(m.subject[m.start:m.end])
		case int(b-'1') < max(m.captures, 1):
			out.add(describe(m.capture(int(b - '1'))))
		default:
			c.fail("invalid capture index")
		}
		template = rest[1:]
	}
}

// lookUp returns what a table or a function gives in place of the match.
func (m *matcher) lookUp(c call, with lua.LValue) string {
	var result lua.LValue
	if with.Type() == lua.LTTable {
		result = c.GetTable(with, m.capture(0))
	} else {
		c.Push(with)
		c.Call(m.pushCaptures(c, 1), 1)
		result = c.Get(-1)
		c.Pop(1)
	}
	if lua.LVIsFalse(result) {
		return m.subject[m.start:m.end]
	}
	text, ok := asString(result)
	if !ok {
		c.fail("invalid replacement value (a %s)", result.Type())
	}
	return text
}

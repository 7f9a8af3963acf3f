package script

import (
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"
)

// A jsonDecoder reads JSON as cjson does, which encoding/json cannot: strings are
// bytes, numbers are C's, and scripts pass its messages on to their users.
type jsonDecoder struct {
	call
	*jsonCodec
	text string
	at   int

	// The present token. Its kind is cjson's name for it, or what is wrong with it.
	kind   string
	start  int
	scalar lua.LValue // nil unless it is a value by itself
}

var (
	jsonPunctuation = [256]string{'{': "T_OBJ_BEGIN", '}': "T_OBJ_END", '[': "T_ARR_BEGIN", ']': "T_ARR_END", ':': "T_COLON", ',': "T_COMMA", 0: "T_END"}
	jsonUnescapes   = map[byte]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

	cNumber       = regexp.MustCompile(`^(?i)[-+]?(?:0x(?:[\da-f]+\.?[\da-f]*|\.[\da-f]+)(?:p[-+]?\d+)?|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)`)
	notJSONNumber = regexp.MustCompile(`^(?i)(?:\+|-?(?:0[\dx]|inf|nan))`)
)

func (j *jsonCodec) decode(c call) int {
	if c.GetTop() != 1 {
		c.badArgument(1, "expected 1 argument")
	}
	d := jsonDecoder{call: c, jsonCodec: j, text: c.string(1)}
	if len(d.text) >= 2 && (d.text[0] == 0 || d.text[1] == 0) {
		c.fail("JSON parser does not support UTF-16 or UTF-32")
	}
	d.scan()
	v := d.value(1)
	d.require("T_END", "the end")
	return c.returns(v)
}

func (d *jsonDecoder) require(kind, description string) {
	if d.kind != kind {
		d.fail("Expected %s but found %s at character %d", description, d.kind, d.start+1)
	}
}

func (d *jsonDecoder) accept(kind string) bool {
	if d.kind != kind {
		return false
	}
	d.scan()
	return true
}

func (d *jsonDecoder) value(depth int) lua.LValue {
	if v := d.scalar; v != nil {
		d.scan()
		return v
	}
	if d.kind != "T_OBJ_BEGIN" {
		d.require("T_ARR_BEGIN", "value")
	}
	if depth > d.decodeDepth {
		d.fail("Found too many nested data structures (%d) at character %d", depth, d.at)
	}
	if d.accept("T_OBJ_BEGIN") {
		return d.object(depth)
	}
	d.scan()
	list := d.vm.newTable(1, 0)
	for i, more := 1, d.kind != "T_ARR_END"; more; i, more = i+1, d.accept("T_COMMA") {
		list.RawSetInt(i, d.value(depth+1))
	}
	d.require("T_ARR_END", "comma or array end")
	d.scan()
	return list
}

func (d *jsonDecoder) object(depth int) lua.LValue {
	t := d.vm.newTable(0, 1)
	for more := d.kind != "T_OBJ_END"; more; more = d.accept("T_COMMA") {
		d.require("T_STRING", "object key string")
		key := d.value(depth)
		d.require("T_COLON", "colon")
		d.scan()
		t.RawSet(key, d.value(depth+1))
	}
	d.require("T_OBJ_END", "comma or object end")
	d.scan()
	return t
}

func (d *jsonDecoder) peek() byte {
	if d.at < len(d.text) {
		return d.text[d.at]
	}
	return 0
}

func (d *jsonDecoder) skip(word string) bool {
	found := strings.HasPrefix(d.text[d.at:], word)
	if found {
		d.at += len(word)
	}
	return found
}

func (d *jsonDecoder) scan() {
	d.vm.step()
	for strings.IndexByte(" \t\r\n", d.peek()) >= 0 {
		d.at++
	}
	d.start, d.scalar = d.at, nil
	switch b := d.peek(); {
	case jsonPunctuation[b] != "":
		d.kind, d.at = jsonPunctuation[b], min(d.at+1, len(d.text))
	case d.skip(`"`):
		d.scanString()
	case d.skip("true"), d.skip("false"):
		d.kind, d.scalar = "T_BOOLEAN", lua.LBool(b == 't')
	case d.skip("null"):
		d.kind, d.scalar = "T_NULL", d.vm.jsonNull
	default:
		d.scanNumber()
	}
}

func (d *jsonDecoder) scanNumber() {
	rest := d.text[d.at:]
	numeral := rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789"))]
	if after := rest[len(numeral):]; numeral == "" || after == "" || jsonPunctuation[after[0]] == "" {
		numeral = cNumber.FindString(rest) // not just a plain integer
	}
	allowed := numeral != "" && numeral[0] != '.' && (d.decodeInvalid || !notJSONNumber.MatchString(numeral))
	switch n, _ := parseNumber(numeral); {
	case allowed:
		d.kind, d.scalar, d.at = "T_NUMBER", lua.LNumber(n), d.at+len(numeral)
	case rest[0] == '-' || isDigit(rest[0]) || rest[0] == '+' && d.decodeInvalid:
		d.kind = "invalid number"
	default:
		d.kind = "invalid token"
	}
}

func (d *jsonDecoder) scanString() {
	var unescaped []byte
	for {
		from := d.at
		for b := d.peek(); b != 0 && b != '"' && b != '\\'; b = d.peek() {
			d.at++
		}
		plain := d.text[from:d.at]
		if d.skip(`"`) {
			if d.kind = "T_STRING"; unescaped == nil {
				d.scalar = lua.LString(plain)
			} else {
				d.scalar = d.vm.newString(append(unescaped, plain...))
			}
			return
		}
		escapeAt := d.at
		var problem string
		if unescaped, problem = d.appendEscape(append(unescaped, plain...)); problem != "" {
			d.kind, d.start = problem, escapeAt
			return
		}
	}
}

func (d *jsonDecoder) appendEscape(dst []byte) (_ []byte, problem string) {
	if !d.skip(`\`) {
		return nil, "unexpected end of string"
	}
	if b, ok := jsonUnescapes[d.peek()]; ok {
		d.at++
		return append(dst, b), ""
	}
	if !d.skip("u") {
		return nil, "invalid escape code"
	}
	r, ok := d.codeUnit()
	if ok && utf16.IsSurrogate(r) {
		var low rune
		if d.skip(`\u`) {
			low, _ = d.codeUnit()
		}
		r = utf16.DecodeRune(r, low)
		ok = r != utf8.RuneError
	}
	if !ok {
		return nil, "invalid unicode escape code"
	}
	return utf8.AppendRune(dst, r), ""
}

func (d *jsonDecoder) codeUnit() (rune, bool) {
	const digits = 4
	if len(d.text)-d.at < digits {
		return 0, false
	}
	d.at += digits
	n, err := strconv.ParseUint(d.text[d.at-digits:d.at], 16, 16)
	return rune(n), err == nil
}

package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Kind is the type of a reply: its first byte on the wire.
type Kind byte

// The kinds of reply.
const (
	KindStatus    Kind = '+'
	KindError     Kind = '-'
	KindInt       Kind = ':'
	KindBulk      Kind = '$'
	KindArray     Kind = '*'
	KindNull      Kind = '_'
	KindBool      Kind = '#'
	KindDouble    Kind = ','
	KindBigNumber Kind = '('
	KindVerbatim  Kind = '='
	KindMap       Kind = '%'
	KindSet       Kind = '~'
	KindPush      Kind = '>'
)

// Value is a decoded reply. It shares no memory with the Reader.
type Value struct {
	Kind Kind
	// Null is set for KindNull, and for RESP2's missing KindBulk and KindArray.
	Null bool
	// Str is the text of every kind but the aggregates, as sent. That of
	// KindVerbatim starts with its format and a colon.
	Str   string
	Int   int64   // KindInt; 1 or 0 for KindBool
	Float float64 // KindDouble
	Items []Value // the aggregates; keys and values alternate in KindMap
}

// ReplyError is an error reply, starting with its code.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Err returns a ReplyError if v is an error reply, or else nil.
func (v Value) Err() error {
	if v.Kind == KindError {
		return ReplyError(v.Str)
	}
	return nil
}

// String renders v on one line, each part behind its kind: *["a" :1 +OK $nil].
func (v Value) String() string {
	switch {
	case v.Null:
		return string(v.Kind) + "nil"
	case v.Kind == KindBulk:
		return Quote(v.Str)
	case v.Kind == KindVerbatim:
		return "=" + Quote(v.Str)
	case !v.Kind.isAggregate():
		return string(v.Kind) + v.Str
	}
	items := make([]string, len(v.Items))
	for i, item := range v.Items {
		items[i] = item.String()
	}
	return string(v.Kind) + "[" + strings.Join(items, " ") + "]"
}

func (k Kind) isAggregate() bool {
	return k == KindArray || k == KindMap || k == KindSet || k == KindPush
}

// ParseValue decodes the reply that data starts with, and returns what follows it.
func ParseValue(data []byte) (v Value, rest []byte, err error) {
	r := NewReader(nil, Limits{})
	r.buf, r.end = data, len(data)
	v, err = r.ReadValue()
	return v, r.Buffered(), err
}

// ReadValue waits for the next reply. It skips the blank lines with which a
// primary keeps a link alive. An error reply is a Value, not an error.
func (r *Reader) ReadValue() (Value, error) {
	for {
		first, err := r.Peek(1)
		if err != nil {
			return Value{}, err
		}
		if first[0] != '\n' && first[0] != '\r' {
			break
		}
		r.Discard(1)
	}
	v, err := r.readValue(r.consumed, 0)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return v, err
}

func (r *Reader) readValue(origin int64, depth int) (Value, error) {
	if r.consumed-origin > int64(r.limits.MaxRequestBytes) {
		return Value{}, ProtocolError("too big a reply")
	}
	line, err := r.ReadLine()
	if err != nil {
		return Value{}, err
	}
	if len(line) == 0 {
		return Value{}, ProtocolError("blank line inside a reply")
	}
	kind, text := Kind(line[0]), line[1:]
	if kind != KindBulk && kind != KindVerbatim && !kind.isAggregate() {
		return parseScalar(kind, string(text))
	}
	n, ok := ParseInt(text)
	switch {
	case n == -1 && (kind == KindBulk || kind == KindArray):
		return Value{Kind: kind, Null: true}, nil
	case kind.isAggregate():
		if !ok || n < 0 || n > int64(r.limits.MaxArgs) {
			return Value{}, ErrArgCount
		}
		return r.readAggregate(kind, n, origin, depth)
	case !ok || n < 0 || n > int64(r.limits.MaxBulkBytes):
		return Value{}, ErrBulkLength
	}
	data, err := r.Peek(int(n) + 2)
	if err != nil {
		return Value{}, err
	}
	if !bytes.HasSuffix(data, []byte("\r\n")) {
		return Value{}, errBulkEnd
	}
	r.Discard(len(data))
	return Value{Kind: kind, Str: string(data[:n])}, nil
}

func (r *Reader) readAggregate(kind Kind, n, origin int64, depth int) (Value, error) {
	if depth == r.limits.MaxDepth {
		return Value{}, ProtocolError("reply is nested too deeply")
	}
	if kind == KindMap {
		n *= 2
	}
	v := Value{Kind: kind}
	for range n {
		item, err := r.readValue(origin, depth+1)
		if err != nil {
			return Value{}, err
		}
		v.Items = append(v.Items, item)
	}
	return v, nil
}

func parseScalar(kind Kind, text string) (Value, error) {
	v, ok := Value{Kind: kind, Str: text}, true
	switch kind {
	case KindStatus, KindError, KindBigNumber:
	case KindNull:
		v.Null, ok = true, text == ""
	case KindInt:
		v.Int, ok = ParseInt(text)
	case KindBool:
		if ok = text == "t" || text == "f"; text == "t" {
			v.Int = 1
		}
	case KindDouble:
		var err error
		v.Float, err = strconv.ParseFloat(text, 64)
		ok = err == nil
	default:
		ok = false
	}
	if !ok {
		return Value{}, ProtocolError(fmt.Sprintf("unexpected reply %.40q", string(kind)+text))
	}
	return v, nil
}

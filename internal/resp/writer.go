package resp

import (
	"fmt"
	"slices"
	"strconv"
)

// Writer appends replies to a buffer. The zero value writes RESP2; a type that
// only RESP3 has is then written as Redis would write it.
type Writer struct {
	// Buf holds what has been written. The owner may send and reslice it.
	Buf []byte
	// RESP3 selects the protocol.
	RESP3 bool
}

// Len returns the number of bytes written, which marks the current position.
func (w *Writer) Len() int { return len(w.Buf) }

// Truncate drops what was written after the position mark.
func (w *Writer) Truncate(mark int) { w.Buf = w.Buf[:mark] }

// Reset empties the buffer and keeps its capacity.
func (w *Writer) Reset() { w.Truncate(0) }

// Raw appends bytes that are already encoded.
func (w *Writer) Raw(encoded []byte) { w.Buf = append(w.Buf, encoded...) }

// OK writes +OK.
func (w *Writer) OK() { w.Buf = append(w.Buf, "+OK\r\n"...) }

// Status writes a simple string. Line breaks in it become spaces.
func (w *Writer) Status(s string) { w.line(KindStatus, s) }

// Error writes an error, which must start with its code, as in "ERR syntax
// error". Line breaks in it become spaces, so it may quote a client's input.
func (w *Writer) Error(message string) { w.line(KindError, message) }

// Errorf formats an Error.
func (w *Writer) Errorf(format string, args ...any) { w.Error(fmt.Sprintf(format, args...)) }

func (w *Writer) line(kind Kind, s string) {
	from := len(w.Buf) + 1
	w.Buf = append(append(w.Buf, byte(kind)), s...)
	for i := from; i < len(w.Buf); i++ {
		if w.Buf[i] == '\r' || w.Buf[i] == '\n' {
			w.Buf[i] = ' '
		}
	}
	w.Buf = append(w.Buf, '\r', '\n')
}

// Int writes an integer.
func (w *Writer) Int(n int64) { w.Buf = appendHeader(w.Buf, KindInt, n) }

// Bulk writes a binary-safe string.
func (w *Writer) Bulk(b []byte) { w.Buf = AppendBulk(w.Buf, b) }

// BulkString writes a binary-safe string.
func (w *Writer) BulkString(s string) { w.Buf = AppendBulk(w.Buf, s) }

// BulkInt writes an integer as a string.
func (w *Writer) BulkInt(n int64) {
	var digits [20]byte
	w.Bulk(strconv.AppendInt(digits[:0], n, 10))
}

// Field writes a key of a map, and its value.
func (w *Writer) Field(name, value string) { w.Buf = AppendBulk(AppendBulk(w.Buf, name), value) }

// BulkStrings writes an array of strings.
func (w *Writer) BulkStrings(items ...string) { w.Buf = AppendCommand(w.Buf, items...) }

// Null writes a missing string.
func (w *Writer) Null() { w.either("$-1\r\n", "_\r\n") }

// NullArray writes a missing array.
func (w *Writer) NullArray() { w.either("*-1\r\n", "_\r\n") }

// Bool writes a boolean, which is 1 or 0 in RESP2.
func (w *Writer) Bool(b bool) {
	if b {
		w.either(":1\r\n", "#t\r\n")
	} else {
		w.either(":0\r\n", "#f\r\n")
	}
}

func (w *Writer) either(resp2, resp3 string) {
	if w.RESP3 {
		resp2 = resp3
	}
	w.Buf = append(w.Buf, resp2...)
}

// Double writes a floating-point number, which is a string in RESP2.
func (w *Writer) Double(f float64) {
	if w.RESP3 {
		w.Buf = append(AppendDouble(append(w.Buf, byte(KindDouble)), f), '\r', '\n')
		return
	}
	var digits [32]byte
	w.Bulk(AppendDouble(digits[:0], f))
}

// BigNumber writes an integer of any size, which is a string in RESP2.
func (w *Writer) BigNumber(digits string) {
	if w.RESP3 {
		w.line(KindBigNumber, digits)
	} else {
		w.BulkString(digits)
	}
}

// Verbatim writes text for display. format has three letters, usually "txt".
func (w *Writer) Verbatim(format, text string) {
	if !w.RESP3 {
		w.BulkString(text)
		return
	}
	w.Buf = appendHeader(w.Buf, KindVerbatim, int64(len(format)+1+len(text)))
	w.Buf = append(append(w.Buf, format...), ':')
	w.Buf = append(append(w.Buf, text...), '\r', '\n')
}

// Array starts an array of n items.
func (w *Writer) Array(n int) { w.Buf = appendHeader(w.Buf, KindArray, int64(n)) }

// Map starts a map of n pairs, which is a flat array in RESP2.
func (w *Writer) Map(n int) { w.Buf = w.appendAggregate(w.Buf, KindMap, n) }

// Set starts a set of n items.
func (w *Writer) Set(n int) { w.Buf = w.appendAggregate(w.Buf, KindSet, n) }

// Push starts an out-of-band message of n items.
func (w *Writer) Push(n int) { w.Buf = w.appendAggregate(w.Buf, KindPush, n) }

// InsertHeader puts the header of an aggregate in front of what was written
// since the position mark, for when n is known only afterwards.
func (w *Writer) InsertHeader(mark int, kind Kind, n int) {
	var header [24]byte
	w.Buf = slices.Insert(w.Buf, mark, w.appendAggregate(header[:0], kind, n)...)
}

func (w *Writer) appendAggregate(dst []byte, kind Kind, n int) []byte {
	if !w.RESP3 {
		if kind == KindMap {
			n *= 2
		}
		kind = KindArray
	}
	return appendHeader(dst, kind, int64(n))
}

// AppendBulk appends s as a bulk string.
func AppendBulk[T ~string | ~[]byte](dst []byte, s T) []byte {
	return append(append(appendHeader(dst, KindBulk, int64(len(s))), s...), '\r', '\n')
}

// AppendCommand appends a request.
func AppendCommand[T ~string | ~[]byte](dst []byte, args ...T) []byte {
	dst = appendHeader(dst, KindArray, int64(len(args)))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

func appendHeader(dst []byte, kind Kind, n int64) []byte {
	switch {
	case 0 <= n && n < 10:
		return append(dst, byte(kind), '0'+byte(n), '\r', '\n')
	case 10 <= n && n < 100:
		return append(dst, byte(kind), '0'+byte(n/10), '0'+byte(n%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(dst, byte(kind)), n, 10), '\r', '\n')
}

package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
)

// AppendSelectDB appends the record that puts the keys after it in db.
func AppendSelectDB(b []byte, db int) []byte { return AppendLen(append(b, opSelectDB), db) }

// AppendKey begins a key; expireAt is in Unix milliseconds, or 0 for never.
// The value must follow:
//
//	KindString         AppendString
//	KindList, KindSet  AppendLen(n), then n × AppendString
//	KindHash           AppendLen(n), then n × (AppendString, AppendString)
//	KindSortedSet      AppendLen(n), then n × (AppendString, AppendScore)
//	KindStream         see stream_writer.go
func AppendKey[S ~string | ~[]byte](b []byte, kind Kind, key S, expireAt int64) []byte {
	if expireAt != 0 {
		b = binary.LittleEndian.AppendUint64(append(b, opExpireMs), uint64(expireAt))
	}
	return AppendString(append(b, byte(kind)), key)
}

// AppendString appends a string.
func AppendString[S ~string | ~[]byte](b []byte, s S) []byte {
	return append(AppendLen(b, len(s)), s...)
}

// AppendScore appends the score of a sorted set's member.
func AppendScore(b []byte, score float64) []byte {
	return binary.LittleEndian.AppendUint64(b, math.Float64bits(score))
}

// AppendLen appends the size of a collection.
func AppendLen(b []byte, n int) []byte { return appendLength(b, uint64(n)) }

func appendLength(b []byte, n uint64) []byte {
	switch {
	case n < 1<<6:
		return append(b, byte(n))
	case n < 1<<14:
		return append(b, length14|byte(n>>8), byte(n))
	case n <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(b, length32), uint32(n))
	}
	return binary.BigEndian.AppendUint64(append(b, length64), n)
}

// Header is what precedes a snapshot's keys.
type Header struct {
	// Streams must be set if any key is a stream. It costs the ability to load
	// the file in Redis 6.2.
	Streams bool
	Aux     map[string]string
}

// Writer frames encoded records as a snapshot. It does not buffer.
type Writer struct {
	out io.Writer
	crc uint64
}

// NewWriter writes the header to out.
func NewWriter(out io.Writer, h Header) (*Writer, error) {
	b := fmt.Appendf(nil, "%s%04d", magic, versionFor(h.Streams))
	for _, name := range slices.Sorted(maps.Keys(h.Aux)) {
		b = AppendString(AppendString(append(b, opAux), name), h.Aux[name])
	}
	w := &Writer{out: out}
	_, err := w.Write(b)
	return w, err
}

func versionFor(streams bool) uint16 {
	if streams {
		return streamVersion
	}
	return plainVersion
}

// Write passes on records made by the Append functions, split anywhere.
func (w *Writer) Write(records []byte) (int, error) {
	w.crc = checksum(w.crc, records)
	return w.out.Write(records)
}

// Close ends the snapshot. It does not close the underlying writer.
func (w *Writer) Close() error {
	end := []byte{opEOF}
	_, err := w.out.Write(binary.LittleEndian.AppendUint64(end, checksum(w.crc, end)))
	return err
}

// Package rdb reads and writes Redis's snapshot format and DUMP payloads.
//
// It reads versions 1 to 12, which covers Redis up to 8.4 and Valkey 8, and
// writes version 9, or 10 for a snapshot with a stream. It knows nothing of the
// store: a [Reader] yields plain values, and records are written by appending
// to a byte slice, so that a caller can encode under its own lock and do the
// I/O, through a [Writer], outside it.
//
// Input is untrusted. Memory grows with the bytes that have really arrived,
// never with what a length field claims.
package rdb

import (
	"fmt"
	"hash/crc64"
)

const (
	magic          = "REDIS"
	plainVersion   = 9
	streamVersion  = 10
	newestVersion  = 12
	checksumsSince = 5
)

// Opcodes: records that are not keys.
const (
	opSlotInfo      = 0xF4
	opFunction      = 0xF5
	opFunctionPreGA = 0xF6
	opModuleAux     = 0xF7
	opIdle          = 0xF8
	opFrequency     = 0xF9
	opAux           = 0xFA
	opResizeDB      = 0xFB
	opExpireMs      = 0xFC
	opExpireSeconds = 0xFD
	opSelectDB      = 0xFE
	opEOF           = 0xFF
)

// Type bytes: a kind of value in one of its encodings.
const (
	typeString          = 0
	typeList            = 1
	typeSet             = 2
	typeZSetText        = 3
	typeHash            = 4
	typeZSet            = 5
	typeModulePreGA     = 6
	typeModule          = 7
	typeHashZipmap      = 9
	typeListZiplist     = 10
	typeSetIntset       = 11
	typeZSetZiplist     = 12
	typeHashZiplist     = 13
	typeListQuicklist   = 14
	typeStreamV1        = 15
	typeHashListpack    = 16
	typeZSetListpack    = 17
	typeListQuicklistV2 = 18
	typeStreamV2        = 19
	typeSetListpack     = 20
	typeStreamV3        = 21
	typeHashTTLFirst    = 22
	typeHashTTLLast     = 25
)

// Kind is the type of a value, whatever its encoding. Each constant is the
// type byte under which the kind is written.
type Kind byte

// The kinds of value.
const (
	KindString    Kind = typeString
	KindList      Kind = typeList
	KindSet       Kind = typeSet
	KindHash      Kind = typeHash
	KindSortedSet Kind = typeZSet
	KindStream    Kind = typeStreamV2
)

// String returns the name that the TYPE command uses.
func (k Kind) String() string {
	switch k {
	case KindString:
		return "string"
	case KindList:
		return "list"
	case KindSet:
		return "set"
	case KindHash:
		return "hash"
	case KindSortedSet:
		return "zset"
	case KindStream:
		return "stream"
	}
	return fmt.Sprintf("kind %d", byte(k))
}

// Value is a decoded value. Only the fields of its Kind are set.
type Value struct {
	Kind   Kind
	String []byte
	// Items holds the elements of a list, the members of a set or sorted set,
	// or a hash's fields and values in turn. Repeats are not detected.
	Items [][]byte
	// Scores holds the score of each member of a sorted set; none is NaN.
	Scores []float64
	Stream *Stream
}

func (v *Value) emptyCollection() bool {
	return v.Kind != KindString && v.Kind != KindStream && len(v.Items) == 0
}

// Entry is a key of a snapshot.
type Entry struct {
	DB  int
	Key []byte
	// ExpireAt is in Unix milliseconds; 0 means never.
	ExpireAt int64
	Value
}

// Error says where and why input was refused.
type Error struct {
	Offset int64
	Err    error
}

func (e *Error) Error() string { return fmt.Sprintf("RDB offset %d: %v", e.Offset, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// jones is Redis's polynomial, bit-reversed as hash/crc64 wants it.
var jones = crc64.MakeTable(0x95AC9329AC4BC9B5)

// checksum extends crc over p. hash/crc64 inverts on the way in and out, and
// Redis does not.
func checksum(crc uint64, p []byte) uint64 { return ^crc64.Update(^crc, jones, p) }

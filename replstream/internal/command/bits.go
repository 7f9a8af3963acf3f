package command

import (
	"encoding/binary"
	"math/bits"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

var bitCommands = family{"bitmap", acl.Bitmap, []spec{
	{"getbit", 3, reads | fast, keyR, getbit, "key offset", "Returns a bit of a string."},
	{"setbit", 4, grows, keyRW, setbit, "key offset 0|1", "Changes a bit of a string."},
	{"bitcount", -2, reads, keyR, bitcount, "key [first last [BYTE|BIT]]", "Counts the bits that are set."},
	{"bitpos", -3, reads, keyR, bitpos, "key 0|1 [first [last [BYTE|BIT]]]", "Finds the first bit with a value."},
	{"bitop", -4, grows, keysOfBitop, bitop, "AND|OR|XOR|NOT destination key [key ...]", "Combines strings bit by bit."},
	{"bitfield", -2, grows, keyOfBitfield, bitfield, "key [GET type offset|SET type offset value|INCRBY type offset amount|OVERFLOW WRAP|SAT|FAIL ...]", "Reads and changes integers packed in a string."},
	{"bitfield_ro", -2, reads | fast, keyR, bitfield, "key [GET type offset ...]", "Reads integers packed in a string."},
}}

const errBitOffset resp.ReplyError = "ERR bit offset is not an integer or out of range"

// parseBitOffset reads an offset in units of the given number of bits.
func (s *Session) parseBitOffset(arg []byte, unit int) (int, error) {
	n, ok := resp.ParseInt(arg)
	if !ok || n < 0 || n > (s.maxStringBytes()*8-1)/int64(unit) {
		return 0, errBitOffset
	}
	return int(n) * unit, nil
}

// bitAt reads zeros beyond the end. Bit 0 is the first byte's highest.
func bitAt(b []byte, offset int) byte {
	if offset/8 >= len(b) {
		return 0
	}
	return b[offset/8] >> (7 - offset%8) & 1
}

func putBit(b []byte, offset int, bit byte) {
	shift := 7 - offset%8
	b[offset/8] = b[offset/8]&^(1<<shift) | bit<<shift
}

func getbit(s *Session, args [][]byte) error {
	offset, err := s.parseBitOffset(args[2], 1)
	if err != nil {
		return err
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	return s.count(int(bitAt(e.Bytes(), offset)))
}

func setbit(s *Session, args [][]byte) error {
	offset, err := s.parseBitOffset(args[2], 1)
	if err != nil {
		return err
	}
	bit, ok := resp.ParseInt(args[3])
	if !ok || bit&^1 != 0 {
		return errorf("bit is not an integer or out of range")
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	old := bitAt(e.Bytes(), offset)
	if old != byte(bit) || offset/8 >= e.Len() {
		putBit(e.GrowString(offset/8+1), offset, byte(bit))
		s.modified(&e, stringEvent, "setbit", 1)
	}
	return s.count(int(old))
}

// A bitRange is the optional range of BITCOUNT and BITPOS.
type bitRange struct {
	first, last int64
	unitBits    int
}

func parseBitRange(args [][]byte) (r bitRange, err error) {
	r = bitRange{first: 0, last: -1, unitBits: 8}
	if len(args) > 3 {
		return r, errSyntax
	}
	if len(args) > 0 {
		r.first, err = parseInt(args[0])
	}
	if len(args) > 1 && err == nil {
		r.last, err = parseInt(args[1])
	}
	if len(args) > 2 && err == nil {
		if is(args[2], "bit") {
			r.unitBits = 1
		} else if !is(args[2], "byte") {
			err = errSyntax
		}
	}
	return r, err
}

// within returns the range as bit offsets from start up to end.
func (r bitRange) within(b []byte) (start, end int) {
	start, end = stringSpan(r.first, r.last, len(b)*8/r.unitBits)
	return start * r.unitBits, end * r.unitBits
}

func bitcount(s *Session, args [][]byte) error {
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	if !e.Exists() {
		return s.count(0)
	}
	if len(args) == 3 {
		return errSyntax
	}
	r, err := parseBitRange(args[2:])
	if r.last < 0 && r.first < 0 && r.first > r.last && err != errNotInteger { //nolint:errorlint // the constant is never wrapped
		return s.count(0)
	}
	if err != nil {
		return err
	}
	b, total := e.Bytes(), 0
	for at, end := r.within(b); at < end; {
		if at%8 == 0 && end-at >= 64 {
			total += bits.OnesCount64(binary.BigEndian.Uint64(b[at/8:]))
			at += 64
		} else {
			total += int(bitAt(b, at))
			at++
		}
	}
	return s.count(total)
}

func bitpos(s *Session, args [][]byte) error {
	bit, err := parseInt(args[2])
	if err != nil {
		return err
	}
	if bit&^1 != 0 {
		return errorf("The bit argument must be 1 or 0.")
	}
	e, err := s.typed(args[1], store.TypeString)
	if err != nil {
		return err
	}
	if !e.Exists() {
		return s.count(-int(bit))
	}
	r, err := parseBitRange(args[3:])
	if err != nil {
		return err
	}
	b, unwanted := e.Bytes(), uint64(bit)-1
	start, end := r.within(b)
	for at := start; at < end; at++ {
		if at%8 == 0 && end-at >= 64 && binary.BigEndian.Uint64(b[at/8:]) == unwanted {
			at += 63
		} else if bitAt(b, at) == byte(bit) {
			return s.count(at)
		}
	}
	if openEnded := len(args) < 5; bit == 0 && openEnded && start < end {
		return s.count(end)
	}
	return s.count(-1)
}

func bitop(s *Session, args [][]byte) error {
	var combine func(a, b uint64) uint64
	switch operation := args[1]; {
	case is(operation, "and"):
		combine = func(a, b uint64) uint64 { return a & b }
	case is(operation, "or"):
		combine = func(a, b uint64) uint64 { return a | b }
	case is(operation, "xor"):
		combine = func(a, b uint64) uint64 { return a ^ b }
	case !is(operation, "not"):
		return errSyntax
	case len(args) != 4:
		return errorf("BITOP NOT must be called with a single source key.")
	default:
		combine = func(_, b uint64) uint64 { return ^b }
	}
	sources, err := s.allTyped(args[3:], store.TypeString)
	if err != nil {
		return err
	}
	length := 0
	for i := range sources {
		length = max(length, sources[i].Len())
	}
	result := make([]byte, (length+7)&^7)
	copy(result, sources[0].Bytes())
	if !is(args[1], "not") {
		sources = sources[1:]
	}
	for i := range sources {
		b := sources[i].Bytes()
		for at := 0; at < length; at += 8 {
			var word [8]byte
			copy(word[:], b[min(at, len(b)):])
			binary.NativeEndian.PutUint64(result[at:], combine(binary.NativeEndian.Uint64(result[at:]), binary.NativeEndian.Uint64(word[:])))
		}
	}
	return s.storeResult(args[2], length, stringEvent, "set", func(e *store.Entry) { e.SetString(result[:length]) })
}

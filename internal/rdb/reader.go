package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
)

const (
	readBufferBytes = 256 << 10
	maxAuxFields    = 1024
)

// Reader decodes a snapshot one key at a time.
type Reader struct {
	src     source
	started bool
	entry   Entry
	version int
	aux     map[string]string
}

// NewReader returns a Reader of r. If r is a *bufio.Reader, it is left at the
// first byte after the snapshot; any other reader may be read further.
func NewReader(r io.Reader) *Reader {
	in, ok := r.(*bufio.Reader)
	if !ok {
		in = bufio.NewReaderSize(r, readBufferBytes)
	}
	return &Reader{src: source{in: in}, aux: map[string]string{}}
}

// Aux returns the auxiliary fields read so far.
func (r *Reader) Aux() map[string]string { return r.aux }

// Offset returns how many bytes have been decoded.
func (r *Reader) Offset() int64 { return r.src.base + int64(r.src.pos) }

// Next returns the next key, which is never an empty collection. The entry and
// all that it points to are valid until the next call.
//
// The error is io.EOF once the whole snapshot has been read and its checksum
// holds, and otherwise an [*Error].
func (r *Reader) Next() (*Entry, error) {
	s, e := &r.src, &r.entry
	if !r.started {
		r.started = true
		r.readHeader()
	}
	e.ExpireAt = 0
	for s.ok() {
		s.arena = s.arena[:0]
		tag := s.byte()
		if !s.ok() || r.readOpcode(tag) {
			continue
		}
		if e.Key = s.string(); !s.ok() {
			break
		}
		s.value(tag, &e.Value)
		var refusal *Error
		switch {
		case s.ok() && e.emptyCollection(): // left behind by bugs in old servers
			e.ExpireAt = 0
		case s.ok():
			return e, nil
		case errors.As(s.err, &refusal):
			refusal.Err = fmt.Errorf("key %.64q: %w", e.Key, refusal.Err)
		}
	}
	return nil, s.err
}

func (r *Reader) readHeader() {
	s := &r.src
	header := string(s.fixed(len(magic) + 4))
	digits, isRedis := strings.CutPrefix(header, magic)
	version, err := strconv.ParseUint(digits, 10, 16)
	switch {
	case strings.HasPrefix(header, "VALKEY"):
		s.failf("the format of Valkey 9 and later (%q) is too new; Valkey 8 is the newest supported", header)
	case !isRedis || err != nil || version == 0:
		s.failf("not an RDB file: it begins with %q", header)
	case version > newestVersion:
		s.failf("RDB version %d is too new; %d is the newest supported", version, newestVersion)
	}
	r.version = int(version)
}

// readOpcode reads the record that tag begins, unless that is a key.
func (r *Reader) readOpcode(tag byte) bool {
	s, e := &r.src, &r.entry
	switch tag {
	case opExpireMs:
		e.ExpireAt = max(1, int64(s.uint64()))
	case opExpireSeconds:
		e.ExpireAt = max(1, 1000*int64(binary.LittleEndian.Uint32(s.fixed(4))))
	case opSelectDB:
		db := s.length()
		if db > math.MaxInt32 {
			s.failf("database number %d is out of range", db)
		}
		e.DB = int(db)
	case opResizeDB:
		_, _ = s.length(), s.length()
	case opAux:
		if name, value := s.string(), s.string(); len(r.aux) < maxAuxFields {
			r.aux[string(name)] = string(value)
		}
	case opIdle:
		s.length()
	case opFrequency:
		s.byte()
	case opSlotInfo:
		_, _, _ = s.length(), s.length(), s.length()
	case opFunction, opFunctionPreGA:
		s.failf("functions are not supported; remove them from the source with FUNCTION FLUSH")
	case opModuleAux:
		s.refuseModule()
	case opEOF:
		r.readTrailer()
	default:
		return false
	}
	return true
}

func (r *Reader) readTrailer() {
	s := &r.src
	s.settle()
	if r.version >= checksumsSince {
		computed := s.crc
		if stored := s.uint64(); stored != 0 && stored != computed {
			s.failf("the checksum is %016x but the contents give %016x: the data is damaged", stored, computed)
		}
		s.settle()
	}
	if s.ok() {
		s.err = io.EOF
	}
}

// value decodes a value of the given type into v, reusing v's slices.
func (s *source) value(tag byte, v *Value) {
	*v = Value{Items: v.Items[:0], Scores: v.Scores[:0]}
	item := func() { v.Items = append(v.Items, s.string()) }
	switch tag {
	case typeString:
		v.Kind, v.String = KindString, s.string()
	case typeList, typeSet:
		v.Kind = Kind(tag)
		s.times(item)
	case typeHash:
		v.Kind = KindHash
		s.times(func() { item(); item() })
	case typeZSet:
		v.Kind = KindSortedSet
		s.times(func() { item(); s.addScore(v, math.Float64frombits(s.uint64())) })
	case typeZSetText:
		v.Kind = KindSortedSet
		s.times(func() { item(); s.addScore(v, s.textScore()) })
	case typeListQuicklist:
		v.Kind = KindList
		s.times(func() { v.Items = s.ziplist(v.Items) })
	case typeListQuicklistV2:
		v.Kind = KindList
		s.times(func() { v.Items = s.quicklistNode(v.Items) })
	case typeStreamV1, typeStreamV2, typeStreamV3:
		v.Kind, v.Stream = KindStream, s.stream(tag)
	case typeModule, typeModulePreGA:
		s.refuseModule()
	default:
		s.packedValue(tag, v)
	}
}

func (s *source) packedValue(tag byte, v *Value) {
	switch tag {
	case typeListZiplist:
		v.Kind, v.Items = KindList, s.ziplist(v.Items)
	case typeSetIntset:
		v.Kind, v.Items = KindSet, s.intset(v.Items)
	case typeSetListpack:
		v.Kind, v.Items = KindSet, s.listpack(v.Items)
	case typeHashZipmap:
		v.Kind, v.Items = KindHash, s.zipmap(v.Items)
	case typeHashZiplist:
		v.Kind, v.Items = KindHash, s.ziplist(v.Items)
	case typeHashListpack:
		v.Kind, v.Items = KindHash, s.listpack(v.Items)
	case typeZSetZiplist:
		v.Kind, v.Items = KindSortedSet, s.ziplist(v.Items)
	case typeZSetListpack:
		v.Kind, v.Items = KindSortedSet, s.listpack(v.Items)
	default:
		if tag >= typeHashTTLFirst && tag <= typeHashTTLLast {
			s.failf("hash field TTLs are not supported; remove them from the source with HPERSIST")
		}
		s.failf("value type %d is unknown", tag)
	}
	if (v.Kind == KindHash || v.Kind == KindSortedSet) && len(v.Items)%2 != 0 {
		s.failf("a %s has an odd number of entries", v.Kind)
	}
	if v.Kind == KindSortedSet && s.ok() {
		pairs := v.Items
		v.Items = v.Items[:0]
		for i := 0; i < len(pairs); i += 2 {
			v.Items = append(v.Items, pairs[i])
			s.addScore(v, parseScore(pairs[i+1]))
		}
	}
}

func (s *source) quicklistNode(items [][]byte) [][]byte {
	const plain, packed = 1, 2
	switch container := s.length(); container {
	case plain:
		return append(items, s.string())
	case packed:
		return s.listpack(items)
	default:
		s.failf("list node format %d is unknown", container)
		return items
	}
}

func (s *source) addScore(v *Value, score float64) {
	if math.IsNaN(score) {
		s.failf("a score is not a number")
	}
	v.Scores = append(v.Scores, score)
}

func (s *source) textScore() float64 {
	switch n := s.byte(); n {
	case 253:
		return math.NaN()
	case 254:
		return math.Inf(1)
	case 255:
		return math.Inf(-1)
	default:
		return parseScore(s.raw(uint64(n)))
	}
}

func parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return math.NaN()
	}
	return score
}

// refuseModule names the module: its id is nine 6-bit letters and a version.
func (s *source) refuseModule() {
	const letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	id := s.length()
	var name [9]byte
	for i := range name {
		name[i] = letters[id>>(58-6*i)&63]
	}
	s.failf("modules are not supported, and this is data of the module type %q", name[:])
}

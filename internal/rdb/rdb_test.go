package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func each(r *Reader, visit func(*Entry)) error {
	for {
		e, err := r.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		visit(e)
	}
}

func readAll(file []byte) error {
	return each(NewReader(bufio.NewReader(bytes.NewReader(file))), func(*Entry) {})
}

func appendValue(b []byte, v *Value) []byte {
	switch v.Kind {
	case KindString:
		return AppendString(b, v.String)
	case KindStream:
		return appendStream(b, v.Stream)
	case KindHash:
		b = AppendLen(b, len(v.Items)/2)
	default:
		b = AppendLen(b, len(v.Items))
	}
	for i, item := range v.Items {
		if b = AppendString(b, item); v.Kind == KindSortedSet {
			b = AppendScore(b, v.Scores[i])
		}
	}
	return b
}

func appendStream(b []byte, st *Stream) []byte {
	nodes := slices.Collect(slices.Chunk(st.Entries, 100))
	b = AppendLen(b, len(nodes))
	for _, node := range nodes {
		b = new(NodeEncoder).Append(b, node)
	}
	counters := StreamCounters{Len: len(st.Entries), LastID: st.LastID, MaxDeletedID: st.MaxDeletedID, EntriesAdded: st.EntriesAdded}
	if len(st.Entries) > 0 {
		counters.FirstID = st.Entries[0].ID
	}
	b = AppendLen(AppendStreamCounters(b, counters), len(st.Groups))
	for _, g := range st.Groups {
		b = AppendLen(AppendGroup(b, string(g.Name), g.LastID, g.EntriesRead), len(g.Pending))
		held := make([][]StreamID, len(g.Consumers))
		for _, p := range g.Pending {
			b = AppendPending(b, p.ID, p.DeliveredAt, p.DeliveryCount)
			held[p.Consumer] = append(held[p.Consumer], p.ID)
		}
		b = AppendLen(b, len(g.Consumers))
		for i, c := range g.Consumers {
			b = AppendLen(AppendConsumer(b, string(c.Name), c.SeenAt), len(held[i]))
			for _, id := range held[i] {
				b = AppendRawID(b, id)
			}
		}
	}
	return b
}

func frame(t testing.TB, h Header, records []byte) []byte {
	t.Helper()
	var out bytes.Buffer
	w, err := NewWriter(&out, h)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := w.Write(records); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

// rewrite decodes a snapshot and encodes it again.
func rewrite(t testing.TB, file []byte) []byte {
	t.Helper()
	var b []byte
	err := each(NewReader(bufio.NewReader(bytes.NewReader(file))), func(e *Entry) {
		b = appendValue(AppendKey(AppendSelectDB(b, e.DB), e.Kind, e.Key, e.ExpireAt), &e.Value)
	})
	if err != nil {
		t.Fatal(err)
	}
	return frame(t, Header{Streams: true}, b)
}

func words(text string) [][]byte { return bytes.Fields([]byte(text)) }

func samples() []Value {
	return []Value{
		{Kind: KindString, String: bytes.Repeat([]byte("x"), 70)},
		{Kind: KindList, Items: words("a b a")},
		{Kind: KindSet, Items: words("1 two")},
		{Kind: KindHash, Items: words("f v g w")},
		{Kind: KindSortedSet, Items: words("low high"), Scores: []float64{-0.5, math.Inf(1)}},
		{Kind: KindStream, Stream: &Stream{
			Entries: []StreamEntry{{StreamID{5, 9}, words("f 1")}, {StreamID{70000, 0}, words("g 2 h 3")}},
			LastID:  StreamID{70001, 0}, MaxDeletedID: StreamID{70001, 0}, EntriesAdded: 3,
			Groups: []StreamGroup{{
				Name: []byte("workers"), LastID: StreamID{5, 9}, EntriesRead: -1,
				Pending:   []PendingEntry{{ID: StreamID{5, 9}, DeliveredAt: 1000, DeliveryCount: 2}},
				Consumers: []StreamConsumer{{Name: []byte("w1"), SeenAt: 1000, ActiveAt: 1000}},
			}},
		}},
	}
}

func TestWrittenFormatIsStable(t *testing.T) {
	for name, values := range map[string][]Value{"golden-v9.rdb": samples()[:5], "golden-v10.rdb": samples()} {
		b := append(AppendSelectDB(nil, 3), opResizeDB, byte(len(values)), 1)
		for _, v := range values {
			var expireAt int64
			if v.Kind == KindList {
				expireAt = 4102444800000
			}
			b = appendValue(AppendKey(b, v.Kind, v.Kind.String(), expireAt), &v)
		}
		file := frame(t, Header{Streams: len(values) > 5, Aux: map[string]string{"redis-bits": "64"}}, b)
		if !bytes.Equal(file, readFile(t, name)) {
			t.Errorf("the bytes written differ from %s", name)
		}
	}
}

func TestGoldenFilesOpenWhole(t *testing.T) {
	for name, values := range map[string][]Value{"golden-v9.rdb": samples()[:5], "golden-v10.rdb": samples()} {
		read := 0
		err := each(NewReader(bufio.NewReader(bytes.NewReader(readFile(t, name)))), func(got *Entry) {
			v := values[read]
			read++
			want := Entry{DB: 3, Key: []byte(v.Kind.String()), Value: v}
			if v.Kind == KindList {
				want.ExpireAt = 4102444800000
			}
			// The reader reuses its buffers, so an unused field is empty, not nil.
			if got, want := spellOut(got), spellOut(&want); got != want {
				t.Errorf("%s holds %.300s, want %.300s", name, got, want)
			}
		})
		if err != nil || read != len(values) {
			t.Errorf("%s: read %d of %d keys: %v", name, read, len(values), err)
		}
	}
}

func spellOut(e *Entry) string {
	return fmt.Sprintf("%d %q %d %s %q %q %v %+v", e.DB, e.Key, e.ExpireAt, e.Kind, e.String, e.Items, e.Scores, e.Stream)
}

func TestChecksumIsRedis(t *testing.T) {
	if got := checksum(checksum(0, []byte("1234")), []byte("56789")); got != 0xe9c6d914c4b8d9ca {
		t.Errorf("checksum = %x", got)
	}
}

func TestDumpRoundTrip(t *testing.T) {
	for _, v := range samples() {
		payload := EndDump(appendValue(BeginDump(nil, v.Kind), &v))
		if got, err := ParseDump(payload); err != nil || !reflect.DeepEqual(*got, v) {
			t.Errorf("%s came back as %+v, %v", v.Kind, got, err)
		}
		payload[1] ^= 1
		if _, err := ParseDump(payload); !errors.Is(err, ErrDumpChecksum) {
			t.Errorf("damaged %s: %v", v.Kind, err)
		}
	}
}

func TestObsoleteEncodings(t *testing.T) {
	for body, want := range map[string]Value{
		"\x09\x09\x01\x01f\x02\x01vv\x00\xff":                                   {Kind: KindHash, Items: words("f vv")},
		"\x03\x02\x01a\x031.5\x01b\xff":                                         {Kind: KindSortedSet, Items: words("a b"), Scores: []float64{1.5, math.Inf(-1)}},
		"\x0a\x10\x10\x00\x00\x00\x0d\x00\x00\x00\x02\x00\x00\x01a\x03\xf8\xff": {Kind: KindList, Items: words("a 7")},
	} {
		if got, err := ParseDump(EndDump([]byte(body))); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("type %d: %+v, %v", body[0], got, err)
		}
	}
}

func TestRefusalsNameOffsetAndCause(t *testing.T) {
	flipped := readFile(t, "golden-v9.rdb")
	flipped[50] ^= 1
	for cause, file := range map[string]string{
		"offset 9: RDB version 13 is too new": "REDIS0013\xff",
		"Valkey 9":                            "VALKEY080\xff",
		"not an RDB file":                     "*1\r\n$4\r\nPING\r\n",
		"functions are not supported":         "REDIS0010\xf5\x01x",
		`module type "ReJSON-RL"`:             "REDIS0009\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03",
		`key "k": value type 99 is unknown`:   "REDIS0009\x63\x01k",
		"a score is not a number":             "REDIS0009\x03\x01k\x01\x01m\xfd",
		"hash field TTLs are not supported":   string(readFile(t, "redis-7.4.1-hash-ttl.rdb")),
		"the checksum is":                     string(flipped),
	} {
		var refusal *Error
		if err := readAll([]byte(file)); !errors.As(err, &refusal) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	file := readFile(t, "golden-v10.rdb")
	for n := range file {
		if err := readAll(file[:n]); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Fatalf("cut at %d: %v", n, err)
		}
	}
}

func TestLengthsDoNotDriveAllocation(t *testing.T) {
	const huge = "\x80\x7f\xff\xff\xff"
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for _, value := range []string{"\x00\x01k" + huge, "\x01\x01k" + huge, "\x00\x01k\xc3\x02" + huge + "\x00a", "\x13\x01k" + huge} {
		if readAll([]byte("REDIS0010"+value)) == nil {
			t.Errorf("%q was accepted", value)
		}
	}
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20 {
		t.Errorf("allocated %d bytes", used)
	}
}

func TestReaderStopsAtTheSnapshotsEnd(t *testing.T) {
	in := bufio.NewReader(bytes.NewReader(append(readFile(t, "golden-v9.rdb"), "rest"...)))
	r := NewReader(in)
	if err := each(r, func(*Entry) {}); err != nil || r.Aux()["redis-bits"] != "64" {
		t.Fatal(err, r.Aux())
	}
	if rest, _ := io.ReadAll(in); string(rest) != "rest" {
		t.Errorf("left %q", rest)
	}
}

// checkAnyInput requires a refusal, or contents that survive a round trip.
func checkAnyInput(t *testing.T, file []byte) {
	if readAll(file) != nil {
		return
	}
	if once := rewrite(t, file); !bytes.Equal(once, rewrite(t, once)) {
		t.Fatal("the contents changed in a round trip")
	}
}

func withoutChecksum(file []byte) []byte {
	clear(file[len(file)-8:])
	return file
}

func TestDamagedFixtures(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, name := range fixtures {
		file := withoutChecksum(readFile(t, name+".rdb"))
		for range 25 {
			damaged := bytes.Clone(file)
			damaged[random.IntN(len(file))] = byte(random.Uint32())
			checkAnyInput(t, damaged)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(withoutChecksum(readFile(f, "golden-v10.rdb")))
	// One small seed per key, in the encodings that real servers chose.
	for _, name := range fixtures {
		file := readFile(f, name+".rdb")
		r, start := NewReader(bytes.NewReader(file)), int64(len(magic)+4)
		_ = each(r, func(*Entry) {
			if record := file[start:r.Offset()]; len(record) < 400 {
				f.Add([]byte("REDIS0004" + string(record) + "\xff"))
			}
			start = r.Offset()
		})
	}
	f.Fuzz(checkAnyInput)
}

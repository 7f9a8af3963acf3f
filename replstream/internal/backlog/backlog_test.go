package backlog

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func drain(c *Cursor) (read []byte) {
	for {
		part := bytes.Join(c.Peek(nil), nil)
		if len(part) == 0 {
			return read
		}
		c.Advance(int64(len(part)))
		read = append(read, part...)
	}
}

func TestKeepsItsSizeAndWhatCursorsNeed(t *testing.T) {
	const origin, size = 1000, 100_000
	log := New(origin, size)
	slow := log.Open(origin)
	stream := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(stream)
	for rest := stream; len(rest) > 0; {
		n := min(len(rest), 1+int(rest[0])*int(rest[0]))
		log.Append(rest[:n])
		rest = rest[n:]
	}
	if !bytes.Equal(drain(slow), stream) {
		t.Fatal("a slow cursor did not read the stream as written")
	}
	start, end := log.Span()
	if kept := end - start; end != origin+1<<20 || kept < size || kept >= size+blockBytes {
		t.Fatalf("span is %d to %d", start, end)
	}
	if log.Open(start-1) != nil || log.Open(end+1) != nil {
		t.Error("opened a cursor outside the span")
	}
	if !bytes.Equal(drain(log.Open(start+7)), stream[start+7-origin:]) {
		t.Error("a resumed cursor read the wrong bytes")
	}
}

func TestClosedCursorHoldsNothing(t *testing.T) {
	log := New(0, blockBytes)
	c := log.Open(0)
	log.Append(make([]byte, 10*blockBytes))
	c.Close()
	if start, _ := log.Span(); start != 9*blockBytes {
		t.Errorf("start = %d", start)
	}
}

func TestDebtLeavesOutTheLargestEntry(t *testing.T) {
	log := New(0, 100)
	c := log.Open(0)
	for _, size := range []int{10, 3 << 20, 20} {
		log.Append(make([]byte, size))
	}
	if debt := c.Debt(); debt != 30 {
		t.Errorf("debt with one large entry = %d", debt)
	}
	log.Append(make([]byte, 3<<20))
	if debt := c.Debt(); debt != 30+3<<20 {
		t.Errorf("debt with two large entries = %d", debt)
	}
	drain(c)
	if debt := c.Debt(); debt != 0 {
		t.Errorf("debt when level = %d", debt)
	}
}

func TestConcurrentReaderMissesNothing(t *testing.T) {
	const entries = 20_000
	log := New(0, 1)
	c := log.Open(0)
	go func() {
		for i := range entries {
			log.Append(bytes.Repeat([]byte{byte(i)}, 100))
		}
	}()
	read := drain(c)
	for len(read) < entries*100 {
		<-c.Ready()
		read = append(read, drain(c)...)
	}
	for i, b := range read {
		if b != byte(i/100) {
			t.Fatalf("byte %d is %d", i, b)
		}
	}
}

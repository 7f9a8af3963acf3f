package frame

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

var samples = []string{
	"+OK\r\n", "-ERR no\r\n", ":-5\r\n", "_\r\n", "#t\r\n", ",1.5\r\n", "(12\r\n", "$-1\r\n", "*-1\r\n", "*0\r\n",
	"$0\r\n\r\n", "$4\r\n\r\n\r\n\r\n", "=7\r\ntxt:abc\r\n", "!3\r\nERR\r\n",
	"*2\r\n*1\r\n:1\r\n$1\r\n*\r\n", "%1\r\n+a\r\n~2\r\n:1\r\n:2\r\n", ">2\r\n+a\r\n+b\r\n", "|1\r\n+a\r\n+b\r\n:3\r\n",
	"$20000\r\n" + strings.Repeat("x", 20000) + "\r\n",
}

func readAll(src io.Reader, maxBytes int) (replies []string, err error) {
	for r := NewReader(src, maxBytes); ; {
		reply, err := r.Read()
		if err != nil {
			return replies, err
		}
		replies = append(replies, string(reply))
	}
}

type choppy struct {
	io.Reader
	random *rand.Rand
}

func (c choppy) Read(p []byte) (int, error) {
	return c.Reader.Read(p[:min(len(p), 1+c.random.IntN(1<<c.random.IntN(14)))])
}

func TestRepliesAreFoundHoweverTheyArrive(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var want []string
		for range 40 {
			want = append(want, samples[random.IntN(len(samples))])
		}
		got, err := readAll(choppy{strings.NewReader(strings.Join(want, "")), random}, 1<<20)
		if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
			t.Fatalf("seed %d: got %d replies of %d, and %v", seed, len(got), len(want), err)
		}
	}
}

func TestBadStreamsAreRefused(t *testing.T) {
	for stream, want := range map[string]error{
		"HTTP/1.1 400\r\n": ErrMalformed, "+OK\n": ErrMalformed, "$x\r\n": ErrMalformed, "*-2\r\n": ErrMalformed, "?1\r\n": ErrMalformed,
		"$99999\r\n" + strings.Repeat("x", 50000): ErrTooLarge,
	} {
		if _, err := readAll(strings.NewReader(stream), 10000); !errors.Is(err, want) {
			t.Errorf("%.20q: got %v, want %v", stream, err, want)
		}
	}
}

func TestItemsAndText(t *testing.T) {
	var got []string
	for _, item := range Items([]byte("*4\r\n$2\r\nab\r\n$-1\r\n:7\r\n-ERR no\r\n")) {
		got = append(got, string(Text(item)))
	}
	if want := []string{"ab", "", "7", "ERR no"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzReader(f *testing.F) {
	for _, sample := range samples[:len(samples)-1] {
		f.Add([]byte(sample))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		whole, _ := readAll(bytes.NewReader(stream), 1<<24)
		pieces, _ := readAll(iotest.OneByteReader(bytes.NewReader(stream)), 1<<24)
		if !slices.Equal(whole, pieces) || !bytes.HasPrefix(stream, []byte(strings.Join(whole, ""))) {
			t.Errorf("at once %q, byte by byte %q", whole, pieces)
		}
		Items(stream)
		Text(stream)
	})
}

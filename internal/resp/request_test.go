package resp

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

// readAll renders each request of src, and then the error that ended it.
func readAll(src io.Reader, limits Limits) string {
	var out strings.Builder
	for r := NewReader(src, limits); ; {
		batch, err := r.ReadBatch(3)
		if err != nil {
			return out.String() + err.Error()
		}
		for _, cmd := range batch {
			fmt.Fprintf(&out, "%s/%d; ", JoinArgs(Strings(cmd.Args)...), len(cmd.Raw))
		}
	}
}

var smallLimits = Limits{MaxArgs: 4, MaxBulkBytes: 30, MaxRequestBytes: 60, MaxLineBytes: 32, MaxDepth: 4}

var requestCases = map[string]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\nPING\r\n": `GET ""/19; PING/6; EOF`,
	"\r\n*0\r\n*-1\r\n\nping\n":             "ping/5; EOF",
	"set \"a\\x41\\n\" 'b\\'c'\r\n":         `set "aA\n" "b'c"/22; EOF`,
	"PING\r\n*1\r\n$4\r\nPI":                "PING/6; unexpected EOF",
	"PING\r\n*x\r\n":                        "PING/6; Protocol error: invalid multibulk length",
	"*5\r\n":                                "Protocol error: invalid multibulk length",
	"*1\r\n$31\r\n":                         "Protocol error: invalid bulk length",
	"*1\r\n$-1\r\n":                         "Protocol error: invalid bulk length",
	"*1\r\n$01\r\na\r\n":                    "Protocol error: invalid bulk length",
	"*1\r\n*1\r\n":                          "Protocol error: expected '$', got '*'",
	"*1\r\n$1\r\nabc":                       "Protocol error: bulk data does not end in CRLF",
	"get \"a\"b\r\n":                        "Protocol error: unbalanced quotes in request",
	strings.Repeat("a", 40):                 "Protocol error: too big inline request",
	"*" + strings.Repeat("1", 40):           "Protocol error: too big mbulk count string",
	"*4\r\n" + strings.Repeat("$10\r\n0123456789\r\n", 4): "Protocol error: request exceeds the query buffer limit",
}

func TestRequests(t *testing.T) {
	for input, want := range requestCases {
		for _, src := range []io.Reader{strings.NewReader(input), iotest.OneByteReader(strings.NewReader(input))} {
			if got := readAll(src, smallLimits); got != want {
				t.Errorf("%q through %T:\n got %s\nwant %s", input, src, got, want)
			}
		}
	}
}

func TestClaimedLengthAllocatesNothing(t *testing.T) {
	r := NewReader(strings.NewReader("*2000000000\r\n$500000000\r\nabc"), Limits{})
	if _, err := r.ReadCommand(); !errors.Is(err, io.ErrUnexpectedEOF) || len(r.buf) > initialBufferBytes {
		t.Fatalf("error %v, with a buffer of %d bytes", err, len(r.buf))
	}
}

func TestReadAheadKeepsCommandsValid(t *testing.T) {
	value := strings.Repeat("v", 3*retainedBufferBytes)
	r := NewReader(bytes.NewReader(AppendCommand([]byte("BLPOP key 0\r\n"), "ECHO", value)), Limits{})
	first, err := r.ReadCommand()
	for err == nil {
		err = r.ReadAhead()
	}
	if got := JoinArgs(Strings(first.Args)...); got != "BLPOP key 0" {
		t.Errorf("the first command became %q", got)
	}
	if next, err := r.ReadCommand(); err != nil || string(next.Args[1]) != value {
		t.Errorf("the second command is damaged: %v", err)
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	pipeline := bytes.Repeat(AppendCommand([]byte("PING\r\n"), "SET", "key", "value"), 16)
	src := bytes.NewReader(nil)
	r, w := NewReader(src, Limits{}), Writer{}
	allocs := testing.AllocsPerRun(100, func() {
		src.Reset(pipeline)
		w.Reset()
		batch, _ := r.ReadBatch(64)
		for _, cmd := range batch {
			w.Bulk(cmd.Args[0])
			w.Double(0.1)
			w.BulkInt(12345)
		}
		w.InsertHeader(0, KindArray, 3*len(batch))
	})
	if allocs != 0 || !bytes.HasPrefix(w.Buf, []byte("*96\r\n")) {
		t.Errorf("%v allocations for %.20q", allocs, w.Buf)
	}
}

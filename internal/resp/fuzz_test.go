package resp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// FuzzReader reads each input as requests, as a reply and as a line of words.
func FuzzReader(f *testing.F) {
	for input := range requestCases {
		f.Add([]byte(input))
	}
	for input := range replyCases {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		checkRequests(t, input)
		checkReply(t, input)
		checkWords(t, string(input))
	})
}

func checkRequests(t *testing.T, input []byte) {
	// The way a stream is cut up may change which limit is met first, but not what is accepted.
	accepted := func(rendering string) string { return rendering[:strings.LastIndex(rendering, "/")+1] }
	whole, inPieces := readAll(bytes.NewReader(input), smallLimits), readAll(iotest.OneByteReader(bytes.NewReader(input)), smallLimits)
	if !strings.Contains(whole+inPieces, "got '/'") && accepted(whole) != accepted(inPieces) {
		t.Fatalf("whole: %s\nin pieces: %s", whole, inPieces)
	}
	r := NewReader(bytes.NewReader(input), Limits{})
	for cmd, err := r.ReadCommand(); err == nil; cmd, err = r.ReadCommand() {
		if !bytes.HasSuffix(input[:r.Consumed()], cmd.Raw) || cmd.Raw[0] == '*' && !bytes.Equal(cmd.Raw, AppendCommand(nil, cmd.Args...)) {
			t.Fatalf("%q was read as %q", cmd.Raw, cmd.Args)
		}
	}
	if len(r.buf) > 2*len(input)+initialBufferBytes {
		t.Fatalf("%d bytes grew the buffer to %d", len(input), len(r.buf))
	}
}

func checkReply(t *testing.T, input []byte) {
	whole, _, wholeErr := ParseValue(input)
	inPieces, err := NewReader(iotest.OneByteReader(bytes.NewReader(input)), Limits{}).ReadValue()
	if (err == nil) != (wholeErr == nil) || whole.String() != inPieces.String() {
		t.Fatalf("whole: %v, %v\nin pieces: %v, %v", whole, wholeErr, inPieces, err)
	}
}

func checkWords(t *testing.T, line string) {
	words, _ := SplitArgs(line)
	words = append(words, line)
	if again, err := SplitArgs(JoinArgs(words...)); err != nil || !slices.Equal(again, words) {
		t.Fatalf("%q came back as %q: %v", words, again, err)
	}
}

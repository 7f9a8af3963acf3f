package resp

import (
	"io"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var replyCases = map[string]string{
	"\n\n+FULLRESYNC id 0\r\n":                "+FULLRESYNC id 0",
	"*3\r\n$1\r\na\r\n$-1\r\n*-1\r\n":         `*["a" $nil *nil]`,
	"%1\r\n~1\r\n#t\r\n>2\r\n,1.5\r\n(12\r\n": "%[~[#t] >[,1.5 (12]]",
	"=5\r\ntxt:a\r\n":                         `="txt:a"`,
	"-ERR no\r\n":                             "-ERR no",
	"*2\r\n:1\r\n":                            "unexpected EOF",
	":x\r\n":                                  `Protocol error: unexpected reply ":x"`,
	"$1\r\nabc":                               "Protocol error: bulk data does not end in CRLF",
	"$31\r\n":                                 "Protocol error: invalid bulk length",
	strings.Repeat("*1\r\n", 5):               "Protocol error: reply is nested too deeply",
	"+" + strings.Repeat("a", 40):             "Protocol error: too long a line",
	"*4\r\n" + strings.Repeat("*4\r\n:1\r\n:1\r\n:1\r\n:1\r\n", 4): "Protocol error: too big a reply",
}

func TestReplies(t *testing.T) {
	for input, want := range replyCases {
		v, err := NewReader(strings.NewReader(input), smallLimits).ReadValue()
		got := v.String()
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", input, got, want)
		}
	}
}

func TestRawBytesFollowALine(t *testing.T) {
	r := NewReader(strings.NewReader("$3\r\nRDBPING\r\n"), Limits{})
	header, _ := r.ReadLine()
	got := string(header)
	payload, _ := io.ReadAll(io.LimitReader(r, 3))
	cmd, err := r.ReadCommand()
	if got += string(payload) + string(cmd.Raw); err != nil || got != "$3RDBPING\r\n" || r.Consumed() != 13 {
		t.Errorf("got %q after %d bytes: %v", got, r.Consumed(), err)
	}
}

func TestWriter(t *testing.T) {
	for resp3, want := range map[bool]string{
		false: `*[-ERR a  +OK *["k" "v"] *[:1] $nil *nil "1.5" "12" "text" "-5" :100]`,
		true:  `*[-ERR a  +OK %["k" "v"] ~[#t] _nil _nil ,1.5 (12 ="txt:text" "-5" :100]`,
	} {
		w := Writer{RESP3: resp3}
		w.Error("ERR a\r\n+OK")
		w.Map(1)
		w.Field("k", "v")
		w.Set(1)
		w.Bool(true)
		w.Null()
		w.NullArray()
		w.Double(1.5)
		w.BigNumber("12")
		w.Verbatim("txt", "text")
		w.BulkInt(-5)
		w.Int(100)
		w.InsertHeader(0, KindArray, 10)
		if v, rest, err := ParseValue(w.Buf); err != nil || len(rest) > 0 || v.String() != want {
			t.Errorf("got %v and %q, want %s: %v", v, rest, want, err)
		}
	}
}

// The wanted texts are those of C's %.17g.
func TestAppendDouble(t *testing.T) {
	for want, f := range map[string]float64{
		"0": 0, "-0": math.Copysign(0, -1), "-3": -3, "0.10000000000000001": 0.1, "1.5": 1.5,
		"10000000000000000": 1e16, "1e+17": 1e17, "0.0001": 1e-4, "1.0000000000000001e-05": 1e-5,
		"inf": math.Inf(1), "-inf": math.Inf(-1), "nan": math.NaN(),
	} {
		if got := string(AppendDouble(nil, f)); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestParseIntTakesOnlyTheCanonicalForm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[-+ ]?(0|[0-9]{0,20}|922337203685477580[6-9])`).Draw(t, "text")
		want, err := strconv.ParseInt(text, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == text
		if got, ok := ParseInt(text); ok != canonical || ok && got != want {
			t.Fatalf("got %d, %v", got, ok)
		}
	})
}

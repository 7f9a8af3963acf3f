package atomicfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
)

var (
	plain    = Format{Name: "sample", Newest: 2}
	indented = Format{Name: "sample", Oldest: 1, Newest: 2, Indented: true}
)

// The checksums are zlib's, of the content with and without its line break.
const (
	sampleContent = "{\"a\":[\n1,\"<b>\"]}"
	plainFile     = `{"format":"sample","version":1,"crc32":1819378577,"content":` + sampleContent + "}\n"
	indentedFile  = `{
  "format": "sample",
  "version": 1,
  "crc32": 3662196761,
  "cluster": {
    "a": [
      1,
      "<b>"
    ]
  }
}
`
)

var samples = map[Format]string{plain: plainFile, indented: indentedFile}

func compacted(t *testing.T, text []byte) string {
	t.Helper()
	var out bytes.Buffer
	check(t, json.Compact(&out, text))
	return out.String()
}

func TestEnvelopeKeepsItsForm(t *testing.T) {
	for format, want := range samples {
		if got, err := format.Encode(1, []byte(sampleContent)); err != nil || string(got) != want {
			t.Errorf("got %s (%v), want %s", got, err, want)
		}
		var content json.RawMessage
		check(t, format.Decode([]byte(want), &content))
		if got := compacted(t, content); got != `{"a":[1,"<b>"]}` {
			t.Errorf("%s reads as %s", want, got)
		}
	}
}

func TestDecodeSaysWhatIsWrong(t *testing.T) {
	newer := &NewerError{Version: 3, Newest: 2}
	for _, tc := range []struct {
		name     string
		format   Format
		old, new string
		want     error
	}{
		{"another format", plain, "sample", "other", ErrFormat},
		{"a later version of another format", plain, `sample","version":1`, `other","version":3`, ErrFormat},
		{"the newest version", plain, `"version":1`, `"version":2`, nil},
		{"a later version", plain, `"version":1`, `"version":3`, newer},
		{"a later version with another checksum", indented, "1,\n  \"crc32\": ", `3, "crc32": "sha", "x": `, newer},
		{"no version", indented, `"version": 1,`, "", ErrFormat},
		{"no version, and no oldest", plain, `"version":1,`, "", nil},
		{"changed content", plain, "<b>", "<c>", ErrChecksum},
		{"changed indented content", indented, "<b>", "<c>", ErrChecksum},
		{"changed white space", plain, "[\n", "[", ErrChecksum},
		{"changed indentation", indented, "[\n", "[", nil},
		{"no content", plain, "content", "cluster", ErrChecksum},
		{"no indented content", indented, "cluster", "content", ErrChecksum},
	} {
		var content json.RawMessage
		if !strings.Contains(samples[tc.format], tc.old) {
			t.Fatalf("%s: the sample has no %q", tc.name, tc.old)
		}
		err := tc.format.Decode([]byte(strings.Replace(samples[tc.format], tc.old, tc.new, 1)), &content)
		got, isNewer := errors.AsType[*NewerError](err)
		if isNewer && *got == *newer {
			err = newer
		}
		if !errors.Is(err, tc.want) || (err == nil) != (content != nil) {
			t.Errorf("%s: got %v with content %q, want %v", tc.name, err, content, tc.want)
		}
	}
}

func TestNoCutOrFlippedBitGivesOtherContent(t *testing.T) {
	for format, good := range samples {
		for end := range len(good) - len("\n") {
			if format.Decode([]byte(good[:end]), new(any)) == nil {
				t.Errorf("a file that is cut off at byte %d was taken", end)
			}
		}
		for bit := range 8 * len(good) {
			damaged := []byte(good)
			damaged[bit/8] ^= 1 << (bit % 8)
			var content json.RawMessage
			if format.Decode(damaged, &content) == nil && compacted(t, content) != compacted(t, []byte(sampleContent)) {
				t.Errorf("%s was taken", damaged)
			}
		}
	}
}

func TestPlainEncodingMakesOneCopyAndDoesNotParse(t *testing.T) {
	content := bytes.Repeat([]byte("x"), 1<<20)
	data, err := plain.Encode(1, content)
	if err != nil || cap(data) > len(content)+1024 { // a slice that had to grow would have more to spare
		t.Errorf("got %v, and room for %d bytes", err, cap(data))
	}
	if _, err := indented.Encode(1, content); err == nil {
		t.Error("what is not JSON was indented")
	}
}

// FuzzEnvelope takes its input both as a file and as the content of one.
func FuzzEnvelope(f *testing.F) {
	for _, seed := range []string{plainFile, indentedFile, sampleContent, " null\n", "\"\u2028&\xff\"", `{"format":"sample","version":1}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for format := range samples {
			roundTrip := func(content []byte) {
				data, err := format.Encode(format.Newest, content)
				check(t, err)
				var got json.RawMessage
				check(t, format.Decode(data, &got))
				if compacted(t, got) != compacted(t, content) {
					t.Fatalf("%q came back as %q", content, got)
				}
			}
			var content json.RawMessage
			if err := format.Decode(input, &content); err == nil {
				roundTrip(content)
			} else if content != nil {
				t.Fatalf("a refused file (%v) gave %q", err, content)
			}
			// JSON has a limit on nesting, of which the envelope takes one level.
			if json.Valid(input) && json.Valid([]byte("["+string(input)+"]")) {
				roundTrip(input)
			}
		}
	})
}

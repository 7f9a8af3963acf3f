package human

import (
	"encoding/json"
	"os/exec"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestWording(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(1023), "1023 B"}, {Bytes(1536), "1.5 KiB"}, {Bytes(1 << 20), "1 MiB"}, {Bytes(1<<63 - 1), "8 EiB"},
		{Duration(-time.Second), "0 ms"}, {Millis(2.34), "2.3 ms"}, {Duration(90 * time.Second), "90 s"},
		{Duration(time.Hour), "60 min"}, {Duration(72 * time.Hour), "3 days"},
		{Count(1, "replica"), "1 replica"}, {Count(0, "replica"), "0 replicas"},
		{List(nil), ""}, {List([]string{"a"}), "a"}, {List([]string{"a", "b", "c"}), "a, b and c"},
		{Text("é \"<b>\"\x1b[2J\n\xff\u202e"), `é "<b>"\x1b[2J\n\xff\u202e`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

var awkward = []string{"", "plain", "two words", "it's", `"$(echo no)"`, "`echo no`", "a\\n*", "~", "é", "\x1b[2J'\n7", "\u009b\x7f\U000e0001"}

func TestAShellReadsACommandBackAsItWas(t *testing.T) {
	line := Command(append([]string{"printf", `%s\0`}, awkward...)...)
	out, err := exec.Command(fleettest.Need(t, "bash"), "-c", line).Output()
	if want := strings.Join(awkward, "\x00") + "\x00"; err != nil || string(out) != want || Text(line) != line {
		t.Errorf("%q printed %q (%v), want %q", line, out, err, want)
	}
}

func TestJSONIsPrintableAndMeansTheSame(t *testing.T) {
	for _, text := range awkward {
		encoded, _ := json.Marshal(text)
		safe, decoded := JSON(string(encoded)), ""
		err := json.Unmarshal([]byte(safe), &decoded)
		if err != nil || decoded != text || strings.ContainsFunc(safe, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q became %q (%v)", text, safe, err)
		}
	}
}

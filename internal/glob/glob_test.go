package glob

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, tc := range []struct {
		pattern, subject string
		want             bool
	}{
		{"", "", true}, {"", "a", false}, {"*", "", true}, {"*", "abc", true},
		{"h?llo", "hello", true}, {"h?llo", "hllo", false},
		{"h*llo", "heeello", true}, {"*a*b", "xaxbxb", true}, {"*a*b", "xaxbx", false},
		{"h[ae]llo", "hallo", true}, {"h[^e]llo", "hello", false}, {"h[c-a]llo", "hbllo", true},
		{`h\*`, "h*", true}, {`h\*`, "hx", false}, {`h\`, `h\`, true},
		{`[\]]`, "]", true}, {"[ab", "b", true}, {"[]", "a", false}, {"A", "a", false},
	} {
		if got := Match(tc.pattern, []byte(tc.subject)); got != tc.want {
			t.Errorf("Match(%q, %q) = %v", tc.pattern, tc.subject, got)
		}
	}
	if !MatchFold("MAX[L-N]*", "maxmemory") {
		t.Error("MatchFold minds the case")
	}
}

func TestCostIsBounded(t *testing.T) {
	subject := strings.Repeat("a", 1<<20)
	for _, pattern := range []string{strings.Repeat("*a", 1000) + "b", "*" + subject[:1<<19] + "b"} {
		if Match(pattern, subject) {
			t.Errorf("%.20q matches", pattern)
		}
	}
}

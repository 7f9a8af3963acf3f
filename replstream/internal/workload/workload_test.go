package workload

import (
	"slices"
	"strings"
	"testing"
)

func TestASeedReplaysAndEveryRuleExpands(t *testing.T) {
	first, second := New(1), New(1)
	for range 20000 {
		command := first.Next()
		if !slices.Equal(command, second.Next()) {
			t.Fatal("two generators with one seed diverged")
		}
		if text := strings.Join(command, " "); strings.ContainsAny(text, "<|") || strings.Contains(text, "..") {
			t.Fatalf("not expanded: %q", command)
		}
	}
}

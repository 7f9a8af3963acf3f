package fleettest

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var codeBlock = regexp.MustCompile("(?ms)^```(\\w+)\n(.*?)^```$")

// Snippet returns the one block of code on a page of the manual that is in that
// language and contains all the parts. The page is named from the checkout's root.
func Snippet(t T, page, language string, parts ...string) string {
	t.Helper()
	root, err := checkout()
	Check(t, err)
	text, err := os.ReadFile(filepath.Join(root, page))
	Check(t, err)
	var found []string
	for _, block := range codeBlock.FindAllStringSubmatch(string(text), -1) {
		if block[1] == language && ContainsAll(block[2], parts...) {
			found = append(found, block[2])
		}
	}
	if len(found) != 1 {
		t.Fatalf("%s has %d blocks of %s with %s, want one", page, len(found), language, strings.Join(parts, " and "))
	}
	return found[0]
}

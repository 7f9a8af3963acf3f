package compat

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// goldenFile matches the samples of stored and wire formats. The rest of
// testdata is transcripts, scripts and configs, which may change.
var goldenFile = regexp.MustCompile(`/testdata/(v\d.*|.*\.(rdb|json))$`)

// Packages move, so a golden file is known by its contents.
func TestGoldenFilesAreFrozen(t *testing.T) {
	t.Parallel()
	released := releasedTree(t)
	kept := map[string]string{}
	for _, name := range goldenFiles(t, checkout) {
		kept[checkout.read(t, name)] = name
	}
	releasedSources, sources := released.sources(t), checkout.sources(t)
	for _, old := range goldenFiles(t, released) {
		if name, ok := kept[released.read(t, old)]; !ok {
			t.Errorf("%s of the release %s was changed or removed: restore it, and add a file for the new version", old, release)
		} else if isOpened(old, releasedSources) && !isOpened(name, sources) {
			t.Errorf("no test beside %s opens it: decode it, and compare the result with the values that it stands for", name)
		}
	}
}

func goldenFiles(t *testing.T, dir tree) []string {
	t.Helper()
	names := slices.DeleteFunc(dir.files(t), func(name string) bool { return !goldenFile.MatchString(name) })
	if len(names) == 0 {
		t.Fatalf("%s has no golden files", dir)
	}
	return names
}

// isOpened reports whether a test beside the golden file names it, with or without its extension, or its folder.
func isOpened(golden string, sources []source) bool {
	pkg, name, _ := strings.Cut(golden, "/testdata/")
	name, _, _ = strings.Cut(name, "/")
	namesIt := func(text string) bool {
		text = strings.TrimPrefix(text, "testdata/")
		return text == name || text == strings.TrimSuffix(name, path.Ext(name))
	}
	return slices.ContainsFunc(sources, func(s source) bool {
		return s.isTest() && s.pkg() == pkg && slices.ContainsFunc(s.literals(), namesIt)
	})
}

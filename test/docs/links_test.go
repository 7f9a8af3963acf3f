package docs

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

const index = "docs/README.md"

var (
	// mention matches a path under docs/, from the root or after "../", but not inside a URL.
	mention = regexp.MustCompile(`(?:^|[^\w/.-]|\.\./)(docs/[\w/.-]*\w(?:#[\w-]+)?)`)
	// notInAnchor matches what GitHub leaves out when it makes an anchor of a heading.
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestManualHasNoBrokenLinkOrUnlistedPage(t *testing.T) {
	for _, fault := range check(t, os.DirFS("../..")) {
		t.Error(fault)
	}
}

func TestEachKindOfFaultIsFound(t *testing.T) {
	file := func(content string) *fstest.MapFile { return &fstest.MapFile{Data: []byte(content)} }
	got := check(t, fstest.MapFS{
		index:              file("[a](a.md) [a](a.md#the-x-flag) [b](a.md#the-x-flag-1) [c](https://example.com/c.md) `[d](d.md)`"),
		"docs/a.md":        file("# The `x` flag\n# The x flag?\n```\n# code\n```\n[a](#code)\n\n| t |\n|---|\n| ![b](b.png) |\n"),
		"docs/unlisted.md": file("[up](../main.go)"),
		"main.go":          file("// See docs/a.md, docs/a.md#gone and ../docs/gone.md. Not https://example.com/docs/x."),
	})
	want := []string{
		"docs/a.md: #code: no such heading",
		"docs/a.md: b.png: no such file",
		"docs/unlisted.md: not listed in " + index,
		"main.go: docs/a.md#gone: no such heading",
		"main.go: docs/gone.md: no such file",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

// check returns the faults of a checkout, in the order of its files.
func check(t *testing.T, tree fs.FS) (faults []string) {
	t.Helper()
	listed := map[string]bool{index: true}
	for _, link := range parse(read(t, tree, index)).links {
		listed[path.Join(path.Dir(index), link)] = true
	}
	for _, name := range sourceFiles(t, tree) {
		follow := func(from, link string) {
			if fault := resolve(t, tree, from, link); fault != "" {
				faults = append(faults, fmt.Sprintf("%s: %s: %s", name, link, fault))
			}
		}
		content := read(t, tree, name)
		if path.Ext(name) != ".md" {
			for _, match := range mention.FindAllSubmatch(content, -1) {
				follow(".", string(match[1]))
			}
			continue
		}
		for _, link := range parse(content).links {
			follow(name, link)
		}
		if strings.HasPrefix(name, "docs/") && !listed[name] {
			faults = append(faults, name+": not listed in "+index)
		}
	}
	return faults
}

// resolve says what is wrong with a link in the file from, or returns "".
func resolve(t *testing.T, tree fs.FS, from, link string) string {
	t.Helper()
	u, err := url.Parse(link)
	if err != nil {
		return err.Error()
	}
	if u.IsAbs() {
		return ""
	}
	target := from
	if u.Path != "" {
		target = path.Join(path.Dir(from), u.Path)
	}
	if _, err := fs.Stat(tree, target); err != nil {
		return "no such file"
	}
	if u.Fragment != "" && !parse(read(t, tree, target)).anchors[u.Fragment] {
		return "no such heading"
	}
	return ""
}

// sourceFiles lists the files to check. It leaves out build output, and this package,
// whose examples are broken on purpose.
func sourceFiles(t *testing.T, tree fs.FS) (names []string) {
	t.Helper()
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "test/docs"}, name):
			return fs.SkipDir
		case !entry.Type().IsRegular():
		case path.Ext(name) == ".md" || !strings.Contains(name, "/testdata/"): // fixtures may quote other manuals
			names = append(names, name)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

type page struct {
	links   []string
	anchors map[string]bool
}

func parse(source []byte) page {
	p := page{anchors: map[string]bool{}}
	root := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	_ = ast.Walk(root, func(node ast.Node, entering bool) (ast.WalkStatus, error) { // the walker returns no error
		if !entering {
			return ast.WalkContinue, nil
		}
		switch node := node.(type) {
		case *ast.Link:
			p.links = append(p.links, string(node.Destination))
		case *ast.Image:
			p.links = append(p.links, string(node.Destination))
		case *ast.Heading:
			p.addAnchor(string(node.Lines().Value(source)))
		}
		return ast.WalkContinue, nil
	})
	return p
}

// addAnchor names a heading as GitHub does, which numbers the repeats.
func (p page) addAnchor(heading string) {
	base := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
	anchor := base
	for n := 1; p.anchors[anchor]; n++ {
		anchor = fmt.Sprintf("%s-%d", base, n)
	}
	p.anchors[anchor] = true
}

func read(t *testing.T, tree fs.FS, name string) []byte {
	t.Helper()
	content, err := fs.ReadFile(tree, name)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A tree is the top folder of one version of the repository.
type tree string

// files lists the tree's files by their paths from its top, without what a build leaves behind.
func (dir tree) files(t *testing.T) (names []string) {
	t.Helper()
	ft.Check(t, fs.WalkDir(os.DirFS(string(dir)), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "dist"}, name):
			return fs.SkipDir
		case entry.Type().IsRegular():
			names = append(names, name)
		}
		return nil
	}))
	return names
}

func (dir tree) read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(string(dir), name))
	ft.Check(t, err)
	return string(data)
}

// readEnding reads the one file whose path ends so, wherever the tree keeps it.
func (dir tree) readEnding(t *testing.T, ending string) string {
	t.Helper()
	found := slices.DeleteFunc(dir.files(t), func(name string) bool { return !strings.HasSuffix("/"+name, "/"+ending) })
	if len(found) != 1 {
		t.Fatalf("want one path that ends in %s, have %q", ending, found)
	}
	return dir.read(t, found[0])
}

// A source is a Go file, for any platform.
type source struct {
	name   string
	syntax *ast.File
}

func (dir tree) sources(t *testing.T) (sources []source) {
	t.Helper()
	for _, name := range dir.files(t) {
		if path.Ext(name) == ".go" && !inFolder(name, "testdata") {
			syntax, err := parser.ParseFile(token.NewFileSet(), name, dir.read(t, name), parser.SkipObjectResolution)
			ft.Check(t, err)
			sources = append(sources, source{name, syntax})
		}
	}
	return sources
}

// product returns the sources of the packages that a package such as ./cmd/picket is built from.
func (dir tree) product(t *testing.T, pattern string) []source {
	t.Helper()
	out, err := dir.run("go", "list", "-deps", pattern)
	ft.Check(t, err)
	linked := strings.Fields(out)
	return slices.DeleteFunc(dir.sources(t), func(s source) bool {
		return s.isTest() || !slices.Contains(linked, path.Join(module, s.pkg()))
	})
}

func (s source) pkg() string { return path.Dir(s.name) }

func (s source) isTest() bool { return strings.HasSuffix(s.name, "_test.go") }

func (s source) imports() (paths []string) {
	for _, spec := range s.syntax.Imports {
		imported, _ := stringLiteral(spec.Path)
		paths = append(paths, imported)
	}
	return paths
}

// ownImports returns the imports from this module, by their paths from its top.
func (s source) ownImports() (paths []string) {
	for _, imported := range s.imports() {
		if own, ok := strings.CutPrefix(imported, module+"/"); ok {
			paths = append(paths, own)
		}
	}
	return paths
}

// uses returns what the file takes from other packages, as in "crypto/tls.Dial", whatever it calls them.
func (s source) uses() (used []string) {
	imported := map[string]string{}
	for i, importPath := range s.imports() {
		name := path.Base(strings.TrimSuffix(importPath, "/v2"))
		if alias := s.syntax.Imports[i].Name; alias != nil {
			name = alias.Name
		}
		imported[name] = importPath
	}
	for node := range ast.Preorder(s.syntax) {
		if selector, ok := node.(*ast.SelectorExpr); ok {
			if name, ok := selector.X.(*ast.Ident); ok && imported[name.Name] != "" {
				used = append(used, imported[name.Name]+"."+selector.Sel.Name)
			}
		}
	}
	slices.Sort(used)
	return slices.Compact(used)
}

func (s source) literals() (texts []string) {
	for node := range ast.Preorder(s.syntax) {
		if text, ok := stringLiteral(node); ok {
			texts = append(texts, text)
		}
	}
	return texts
}

func stringLiteral(node ast.Node) (string, bool) {
	literal, ok := node.(*ast.BasicLit)
	if !ok || literal.Kind != token.STRING {
		return "", false
	}
	text, err := strconv.Unquote(literal.Value)
	return text, err == nil
}

// inFolder reports whether any part of the path has this name.
func inFolder(name, folder string) bool { return slices.Contains(strings.Split(name, "/"), folder) }

// under reports whether the path is one of the prefixes, or below one.
func under(name string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name+"/", prefix+"/") })
}

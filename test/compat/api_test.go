package compat

import (
	"path"
	"slices"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestGoAPIStaysCompatible(t *testing.T) {
	t.Parallel()
	released := exportedAPI(t, releasedTree(t))
	for _, change := range apidiff.ModuleChanges(released, exportedAPI(t, checkout)).Changes {
		if !change.Compatible {
			t.Errorf("this breaks programs written against the release %s: %s", release, change.Message)
		}
	}
}

// exportedAPI loads the packages that another module can import.
func exportedAPI(t *testing.T, dir tree) *apidiff.Module {
	t.Helper()
	var public []string
	for _, s := range dir.sources(t) {
		if !s.isTest() && !inFolder(s.name, "internal") && !under(s.name, "cmd", "test") {
			public = append(public, path.Join(module, s.pkg()))
		}
	}
	if len(public) == 0 {
		t.Fatalf("%s has no public package", dir)
	}
	slices.Sort(public)
	config := &packages.Config{Dir: string(dir), Mode: packages.NeedName | packages.NeedTypes, BuildFlags: []string{"-trimpath"}}
	loaded, err := packages.Load(config, slices.Compact(public)...)
	ft.Check(t, err)
	api := &apidiff.Module{Path: module}
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatalf("loading %s from %s: %v", p.PkgPath, dir, p.Errors)
		}
		api.Packages = append(api.Packages, p.Types)
	}
	return api
}

package compat

import (
	"go/ast"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// floors lists the top-level folders from the bottom up. A folder may import
// itself and lower floors, but not its neighbours: roles meet only on the wire.
var floors = [][]string{
	{"internal"},
	{"monitor", "election", "failover"},
	{"sentinel", "replstream", "agent", "proxy"},
	{"pickettest"},
	{"cmd"},
	{"test"},
}

func floorOf(name string) int {
	return slices.IndexFunc(floors, func(folders []string) bool { return under(name, folders...) })
}

func TestLayoutImportsPointDown(t *testing.T) {
	for _, s := range checkout.sources(t) {
		top, _, _ := strings.Cut(s.name, "/")
		if floorOf(top) < 0 {
			t.Errorf("%s is on no floor: move it, or add %s to floors", s.name, top)
			continue
		}
		highest := floorOf(top) - 1
		if strings.HasSuffix(s.syntax.Name.Name, "_test") {
			highest++ // an example stands outside its package, and may put roles together as a user would
		}
		for _, imported := range s.ownImports() {
			if !under(imported, top) && floorOf(imported) > highest {
				t.Errorf("%s imports %s, which is not on a lower floor: move what they share down", s.name, imported)
			}
		}
	}
}

// purePackages decide without a goroutine, a clock, a socket or a file, so that
// a simulator can run them. The same goes for all that they import.
var purePackages = []string{
	"monitor", "election", "failover",
	"internal/supervision", "internal/protocol",
	"sentinel/internal/group", "replstream/internal/cluster/layout",
}

var (
	impurePackages = []string{"os", "net", "sync", "syscall", "context", "log", "io/fs", "crypto/rand", "crypto/tls", "math/rand"}
	clockReads     = strings.Fields("time.Now time.Since time.Until time.Sleep time.After time.AfterFunc time.Tick time.NewTicker time.NewTimer")
	// These only spell an address, or name a type.
	harmlessUses = []string{"net.JoinHostPort", "net.SplitHostPort", "net.Conn"}
)

func isImpure(use string) bool {
	pkg := use[:strings.LastIndexByte(use, '.')]
	harmless := pkg == "net/netip" || strings.HasPrefix(use, "log/slog.Level") || slices.Contains(harmlessUses, use)
	return slices.Contains(clockReads, use) || (under(pkg, impurePackages...) && !harmless)
}

func TestLayoutKeepsDecisionsPure(t *testing.T) {
	for _, pure := range purePackages {
		for _, s := range checkout.product(t, "./"+pure) {
			for _, use := range s.uses() {
				if isImpure(use) {
					t.Errorf("%s uses %s, but %s must be pure: have the caller do that", s.name, use, pure)
				}
			}
			for node := range ast.Preorder(s.syntax) {
				if _, ok := node.(*ast.GoStmt); ok {
					t.Errorf("%s starts a goroutine, but %s must be pure: have the caller do that", s.name, pure)
				}
			}
		}
	}
}

// A soleOwner is the one package in the product that may do a job.
type soleOwner struct {
	pkg, job string
	// uses matches the library calls that do the job.
	uses       *regexp.Regexp
	exceptions []string
}

var soleOwners = []soleOwner{
	{
		pkg: "internal/respclient", job: "dials",
		uses: regexp.MustCompile(`^(net\.Dial\w*|crypto/tls\.(Dial\w*|Client))$`),
		// It speaks to nobody: it only learns whether a Unix socket is stale.
		exceptions: []string{"internal/server/listen.go"},
	},
	{
		pkg: "internal/vfs", job: "asks the system to rename a file",
		uses: regexp.MustCompile(`^(os|syscall|golang.org/x/sys/unix)\.Rename|/renameio\b`),
	},
}

func TestLayoutRenamesFilesOnlyInAtomicfile(t *testing.T) {
	var callers []string
	for _, s := range checkout.product(t, "./cmd/picket") {
		ast.Inspect(s.syntax, func(n ast.Node) bool {
			if call, ok := n.(*ast.SelectorExpr); ok && call.Sel.Name == "RenameFile" {
				callers = append(callers, s.pkg())
			}
			return true
		})
	}
	if callers = slices.Compact(callers); !slices.Equal(callers, []string{"internal/atomicfile"}) {
		t.Errorf("%q rename files into place, but only internal/atomicfile may", callers)
	}
}

func TestLayoutHasOneDiallerAndOneFileWriter(t *testing.T) {
	sources := checkout.product(t, "./cmd/picket")
	for _, owner := range soleOwners {
		doesIt := false
		for _, s := range sources {
			for _, use := range s.uses() {
				switch {
				case !owner.uses.MatchString(use) || slices.Contains(owner.exceptions, s.name):
				case under(s.name, owner.pkg):
					doesIt = true
				default:
					t.Errorf("%s uses %s, but only %s %s", s.name, use, owner.pkg, owner.job)
				}
			}
		}
		if !doesIt {
			t.Errorf("this test cannot see where %s %s", owner.pkg, owner.job)
		}
	}
}

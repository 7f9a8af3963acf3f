package fleettest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// Missing skips the test for want of something on this machine. Where CI=true
// it fails instead, so that CI cannot pass by running nothing.
func Missing(t T, format string, args ...any) {
	t.Helper()
	reason := fmt.Sprintf(format, args...)
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s (CI=true, so the test may not be skipped)", reason)
	}
	t.Skipf("%s", reason)
}

// Need returns the path of a program, or calls [Missing].
func Need(t T, program string) string {
	t.Helper()
	for _, name := range []string{program, filepath.Join("/usr/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "needs %s, which is not installed", program)
	return ""
}

// NeedInterpreter returns the path of an interpreter that succeeds with the
// probe's arguments, such as "python3", "-c", "import redis", or calls
// [Missing]. It tries the system's own first, since distribution packages
// install their libraries for that one.
func NeedInterpreter(t T, program string, probe ...string) string {
	t.Helper()
	for _, name := range []string{filepath.Join("/usr/bin", program), program} {
		if path, err := exec.LookPath(name); err == nil && Command(path, probe...).Run() == nil {
			return path
		}
	}
	Missing(t, "needs a %s that can run %q", program, probe)
	return ""
}

var probeNamespaces = sync.OnceValue(func() error {
	ns, err := newNamespace()
	if err != nil {
		return err
	}
	return ns.close()
})

// NeedNamespaces calls [Missing] unless this process can make and wire network namespaces.
func NeedNamespaces(t T) {
	t.Helper()
	if err := probeNamespaces(); err != nil {
		Missing(t, "needs network namespaces (Linux, as root): %v", err)
	}
	Need(t, "ip")
	Need(t, "nft")
}

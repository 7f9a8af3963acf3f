// Package version tells which build of Picket is running.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
)

// Version is Picket's release. A release build sets it with the linker's -X flag.
var Version = "0.1.0"

// Redis is the Redis release whose behaviour Picket follows. INFO and HELLO report
// it, because clients choose their commands by it.
const Redis = "7.0.15"

// Commit returns the first digits of the commit that the binary was built from,
// with "-dirty" if the tree had changes, or "unknown".
func Commit() string { return commit() }

var commit = sync.OnceValue(func() string {
	commit, dirty := "unknown", ""
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			switch {
			case s.Key == "vcs.revision":
				commit = s.Value[:min(len(s.Value), 12)]
			case s.Key == "vcs.modified" && s.Value == "true":
				dirty = "-dirty"
			}
		}
	}
	return commit + dirty
})

// String describes the build in one line.
func String() string {
	return fmt.Sprintf("picket %s (commit %s, %s, %s/%s)", Version, Commit(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

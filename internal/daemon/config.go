// Package daemon holds what a sentinel and a node have in common as programs: the
// working directory, the log, the HTTP port, and life as a Unix service.
//
// A role embeds [Table], opens its log with [OpenLog], serves [ListenHTTP], and
// calls [Ready] once it accepts connections. None of that touches the process, so
// many roles can share one. Only the command line calls [Run], which detaches,
// writes the pidfile, handles signals and talks to systemd.
package daemon

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/picket-ha/picket/internal/conffile"
)

// Config holds the directives of this package.
type Config struct {
	// Dir is absolute. Nothing changes the working directory to it: use Path.
	Dir        string
	Daemonize  bool
	Pidfile    string
	Supervised string
	Logfile    string
	LogLevel   string
	LogFormat  string
	HTTPPort   int
	Ignored    conffile.Ignored
}

// Table lists the directives of Config.
var Table = slices.Concat(conffile.Table[Config]{
	{
		Name: "dir", Args: "PATH", Default: ".",
		Doc:   "The folder for data files, and the base of other relative paths.",
		Value: conffile.Scalar(func(c *Config) *string { return &c.Dir }, "", filepath.Abs, filepath.Clean),
	},
	{
		Name: "daemonize", Default: "no",
		Doc:   "Go to the background. The command returns once the server is ready, or fails with the cause.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Daemonize }),
	},
	{
		Name: "pidfile", Args: "PATH",
		Doc:   "A file that holds the process id while the server runs.",
		Value: conffile.String(func(c *Config) *string { return &c.Pidfile }),
	},
	{
		Name: "supervised", Default: "no",
		Doc:   "`systemd`, or `auto` under systemd, reports readiness to it and overrides `daemonize`. `upstart` has no effect.",
		Value: conffile.Enum(func(c *Config) *string { return &c.Supervised }, "upstart", "systemd", "auto", "no"),
	},
	{
		Name: "logfile", Args: "PATH",
		Doc:   "Where the log goes; standard output if empty. The file may be rotated without a signal.",
		Value: conffile.String(func(c *Config) *string { return &c.Logfile }),
	},
	{
		Name: "loglevel", Default: "notice", Mutable: true,
		Doc:   "The least important messages to log.",
		Value: conffile.Enum(func(c *Config) *string { return &c.LogLevel }, "debug", "verbose", "notice", "warning", "nothing"),
	},
	{
		Name: "log-format", Default: "text", Extension: true,
		Doc:   "Log `key=value` text, or one JSON object a line. Valkey's `legacy` and `logfmt` mean `text`.",
		Value: conffile.Enum(func(c *Config) *string { return &c.LogFormat }, "text", "legacy", "logfmt", "json"),
	},
	{
		Name: "http-port", Default: "0", Extension: true,
		Doc:   "Serve `/metrics`, `/healthz` and `/readyz` on this port of the `bind` addresses; 0 is off.",
		Value: conffile.Int(func(c *Config) *int { return &c.HTTPPort }, 0, math.MaxUint16),
	},
}, conffile.NoEffect(func(c *Config) *conffile.Ignored { return &c.Ignored },
	"syslog-enabled no", "syslog-ident redis", "syslog-facility local0", "log-timestamp-format",
	"always-show-logo no", "set-proc-title yes", "proc-title-template",
	"crash-log-enabled yes", "crash-memcheck-enabled yes",
	"oom-score-adj no", "oom-score-adj-values 0 200 800", "disable-thp yes", "jemalloc-bg-thread yes",
	"server_cpulist|server-cpulist", "bio_cpulist|bio-cpulist",
	"aof_rewrite_cpulist|aof-rewrite-cpulist", "bgsave_cpulist|bgsave-cpulist",
))

// Path resolves a path from the config against Dir. An empty path stays empty.
func (c *Config) Path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(c.Dir, name)
}

// CheckDir returns an error if Dir is not a folder.
func (c *Config) CheckDir() error {
	info, err := os.Stat(c.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("dir %s does not exist: create it, or name another folder", c.Dir)
	case err != nil:
		return fmt.Errorf("dir: %w", err)
	case !info.IsDir():
		return fmt.Errorf("dir %s is not a folder", c.Dir)
	}
	return nil
}

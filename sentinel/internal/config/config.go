// Package config is a sentinel's whole configuration: what a sentinel.conf or its
// YAML form says, the run-time changes of SENTINEL SET and SENTINEL CONFIG SET, and
// the rewriting of a sentinel.conf so that Redis Sentinel can take over from it.
package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/server"
)

// Config is what a sentinel starts from. A copy shares only Groups with its original.
type Config struct {
	// File is the absolute path of the config file, or empty.
	File string
	// Report lists the directives that were given, and those without effect.
	Report conffile.Report

	Daemon daemon.Config
	Server server.Config
	Global
	DenyScriptsReconfig bool
	// BindSourceAddr is the local IP of outgoing connections, or empty for any.
	BindSourceAddr string
	// CommandRenames holds the old and new name of each rename-command line, for the
	// sentinel's own commands. An empty new name removes the command.
	CommandRenames [][]string
	// Peers are sentinels to gossip with from the start.
	Peers []Addr
	// StateFile is as it was written; StatePath gives the place to use.
	StateFile string

	// MyID is empty until a sentinel has rewritten the file.
	MyID         string
	CurrentEpoch uint64
	Groups       map[string]Group

	Ignored conffile.Ignored
}

// Group is one supervised primary: its settings, and what was last known of it.
type Group struct {
	// Cluster marks a cluster instead. Primary is then its seed, and it has only Settings besides.
	Cluster bool
	Primary Addr
	Settings
	ConfigEpoch uint64
	LeaderEpoch uint64
	Replicas    []Addr
	Sentinels   []Sentinel
}

// Addr is an IP address or a hostname, with a port.
type Addr struct {
	Host string
	Port int
}

func (a Addr) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

// Sentinel is another voter of a group. Its Port is 0 if another id took its address.
type Sentinel struct {
	Addr
	ID string
}

// Load reads and checks a sentinel's config. It changes nothing on disk, and leaves
// Daemon.CheckDir to the caller.
func Load(src conffile.Source) (*Config, error) {
	c, report, err := Table.Load(src)
	if err != nil {
		return nil, err
	}
	c.Report = report
	if src.File != "" {
		if c.File, err = filepath.Abs(src.File); err != nil {
			return nil, err
		}
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	return &c, nil
}

// check finds the faults that depend on more than one line.
func (c *Config) check() error {
	for _, name := range c.GroupNames() {
		g := c.Groups[name]
		if _, err := netip.ParseAddr(g.Primary.Host); err != nil && !c.ResolveHostnames {
			return c.Report.Fault("sentinel "+monitorDirective(g.Cluster), name, fmt.Errorf(
				"%q is not an IP address: to use hostnames, set resolve-hostnames to yes (sentinel resolve-hostnames yes)", g.Primary.Host))
		}
		if g.Cluster && g.ConfigEpoch+g.LeaderEpoch+uint64(len(g.Replicas)+len(g.Sentinels)) > 0 {
			return c.Report.Fault("sentinel "+monitorDirective(true), name, fmt.Errorf(
				"%q is a cluster, whose shards are kept in the state file: remove its config-epoch, leader-epoch and known-* lines", name))
		}
		for option := range scriptKinds {
			if err := c.checkScript(option, g.Get(option)[0]); err != nil {
				return c.Report.Fault("sentinel "+option, name, fmt.Errorf("%w: %q", err, c.Daemon.Path(g.Get(option)[0])))
			}
		}
	}
	return nil
}

var scriptKinds = map[string]string{
	"notification-script":    "Notification",
	"client-reconfig-script": "Client reconfiguration",
}

func (c *Config) checkScript(option, path string) error {
	if path == "" {
		return nil
	}
	path = c.Daemon.Path(path)
	if info, err := os.Stat(path); err != nil || info.IsDir() || unix.Access(path, unix.X_OK) != nil {
		return errors.New(scriptKinds[option] + " script seems non existing or non executable")
	}
	return nil
}

// GroupNames returns the names of the groups, sorted.
func (c *Config) GroupNames() []string { return slices.Sorted(maps.Keys(c.Groups)) }

// StatePath returns where the state file belongs: at state-file; or beside the
// config file; or in dir, if the config file's folder is read-only. A state file
// that is already in one of those two places is preferred, so that a change of
// permissions does not make the sentinel forget its votes. The result is empty
// if there is neither a state-file nor a config file.
func (c *Config) StatePath() string {
	if c.StateFile != "" || c.File == "" {
		return c.Daemon.Path(c.StateFile)
	}
	beside := c.File + ".state"
	inDir := c.Daemon.Path(filepath.Base(beside))
	exists := func(path string) bool { _, err := os.Stat(path); return err == nil }
	switch {
	case exists(beside):
		return beside
	case exists(inDir) && !exists(c.Daemon.Path(filepath.Base(c.File))): // else it is that config's
		return inDir
	case unix.Access(filepath.Dir(c.File), unix.W_OK) != nil:
		return inDir
	}
	return beside
}

// RenameCommands applies the rename-command lines to the sentinel's own commands.
func (c *Config) RenameCommands(commands *server.Table) error {
	for _, names := range c.CommandRenames {
		if err := commands.Rename(names[0], names[1]); err != nil {
			return fmt.Errorf("%s: %w", renameCommand, err)
		}
	}
	return nil
}

// Print writes the effective config, with secrets hidden.
func (c *Config) Print(w io.Writer) error { return Table.Print(w, c, c.Report) }

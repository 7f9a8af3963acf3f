package node

import (
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// config returns the directives with what other commands than CONFIG have changed.
func (n *Node) config() Config {
	cfg := n.cfg
	cfg.Replication = n.repl.Config()
	if n.cluster != nil {
		cfg.Replication.Primary = replication.Address{} // the cluster file has it
	}
	cfg.Server.Users = n.server.UserDirectives()
	return cfg
}

// fileOnly lists the directives that CONFIG GET does not show, as in Redis.
var fileOnly = []string{"user", "rename-command", "loadmodule"}

func (n *Node) configGet(s *command.Session, args [][]byte) error {
	cfg, patterns := n.config(), resp.Strings(args[2:])
	pairs := Options.ConfigGet(&cfg, func(name string) bool {
		return !slices.Contains(fileOnly, name) && slices.ContainsFunc(patterns, func(pattern string) bool {
			return glob.Match(strings.ToLower(pattern), name)
		})
	})
	s.Map(len(pairs) / 2)
	for _, text := range pairs {
		s.BulkString(text)
	}
	return nil
}

func (n *Node) configSet(s *command.Session, args [][]byte) error {
	if len(args)%2 != 0 {
		return errSyntax
	}
	if n.loading {
		return errLoading
	}
	next, pairs := n.config(), resp.Strings(args[2:])
	if err := Options.ConfigSet(&next, pairs...); err != nil {
		return errors.New("ERR " + err.Error())
	}
	if err := n.apply(next); err != nil {
		return errors.New("ERR " + conffile.SetFailed(pairs[0], err).Error())
	}
	for pair := range slices.Chunk(pairs, 2) {
		if option := Options.Lookup(pair[0]); option.NoEffect {
			n.log.Warn("CONFIG SET changed a directive that has no effect", "directive", option.Name)
		}
	}
	s.OK()
	if closing := n.disk.Closing(); closing != nil && !s.Atomic() {
		s.Conn.Defer(func() { <-closing })
	}
	return nil
}

// apply puts a config into effect, or leaves the old one.
func (n *Node) apply(next Config) error {
	if err := next.checkCluster(); err != nil {
		return err
	}
	if !next.Persistence.SyncsBeforeReplying() {
		if err := n.repl.WithdrawDurability(); err != nil {
			return err
		}
	}
	previous := n.server.Config()
	if err := n.server.Reconfigure(next.Server.WithPaths(next.Daemon.Path)); err != nil {
		return err
	}
	if err := n.disk.Configure(next.Persistence); err != nil {
		return errors.Join(err, n.server.Reconfigure(previous))
	}
	n.engine.Configure(next.Data)
	n.repl.Configure(next.Replication)
	if n.cluster != nil {
		n.cluster.Configure(next.Cluster)
	}
	n.log.SetLevel(next.Daemon.LogLevel)
	n.cfg = next
	return nil
}

func (n *Node) configResetStat(s *command.Session, _ [][]byte) error {
	n.server.ResetStats()
	n.engine.ResetStats()
	n.repl.ResetStats()
	s.OK()
	return nil
}

// configFile orders the rewrites of the config file.
type configFile struct {
	path  string
	taken int64 // counts the configs handed out for writing; under the engine's lock

	mu      sync.Mutex
	written int64
}

// prepareRewrite returns a function, for use with or without the lock, that
// writes the present config unless a later one has been written.
func (n *Node) prepareRewrite() func() error {
	f, cfg := &n.file, n.config()
	f.taken++
	number := f.taken
	return func() error {
		f.mu.Lock()
		defer f.mu.Unlock()
		if number < f.written {
			return nil
		}
		f.written = number
		return Options.Rewrite(f.path, &cfg)
	}
}

func (n *Node) configRewrite(s *command.Session, _ [][]byte) error {
	if n.file.path == "" {
		return errors.New("ERR The server is running without a config file")
	}
	if err := n.prepareRewrite()(); err != nil {
		return errors.New("ERR Rewriting config file: " + err.Error())
	}
	s.OK()
	return nil
}

// rewriteInBackground keeps the disk out of a failover's way. A node that
// restarts with an outdated file is put right by the sentinels.
func (n *Node) rewriteInBackground() {
	if n.file.path == "" || conffile.IsYAML(n.file.path) {
		return
	}
	rewrite := n.prepareRewrite()
	n.jobs.Go(func() {
		if err := rewrite(); err != nil {
			n.log.Warn("the config file does not show the node's new role", "error", err)
		}
	})
}

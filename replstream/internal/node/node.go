// Package node assembles a data node: the server, the command engine,
// persistence and replication, with the commands that administer them.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/version"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/replstream/internal/cluster"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// quietLoad is how long clients are kept waiting before they get -LOADING, so
// that a small data set never shows it.
const quietLoad = 200 * time.Millisecond

// Node is one data node.
type Node struct {
	files   vfs.FS
	log     *daemon.Log
	engine  *command.Engine
	server  *server.Server
	http    *daemon.HTTPServer
	disk    *persistence.Manager
	repl    *replication.Replicator
	cluster *cluster.Cluster // nil outside cluster mode
	file    configFile
	runID   string
	// fileless is explained in fileless.go.
	fileless bool

	// Guarded by the engine's lock.
	cfg       Config
	loading   bool
	peakBytes int64
	stopping  *shutdown

	// life ends when the node must stop without further ado.
	life    context.Context
	end     context.CancelFunc
	claimed atomic.Bool // by Run, or by an Abort that came first
	aborted atomic.Bool
	closed  chan struct{}
	jobs    sync.WaitGroup
}

// New reads the config and opens the ports. logger and listener may be nil.
func New(source conffile.Source, logger *slog.Logger, listener net.Listener) (*Node, error) {
	return newOn(vfs.OS{}, source, logger, listener)
}

// newOn is New for a node that keeps its data and state in files.
func newOn(files vfs.FS, source conffile.Source, logger *slog.Logger, listener net.Listener) (*Node, error) {
	cfg, report, err := LoadConfig(source)
	if err != nil {
		return nil, err
	}
	if err := cfg.Daemon.CheckDir(); err != nil {
		return nil, err
	}
	n := &Node{files: files, cfg: cfg, runID: replication.NewID(), loading: true, closed: make(chan struct{})}
	n.fileless = isFileless(source, cfg, report)
	if source.File != "" {
		if n.file.path, err = filepath.Abs(source.File); err != nil {
			return nil, err
		}
	}
	if n.log, err = daemon.OpenLog(cfg.Daemon, logger); err != nil {
		return nil, err
	}
	defer n.log.Flush()
	report.Log(n.log.Logger)
	n.life, n.end = context.WithCancel(context.Background())
	n.assemble()
	if err := n.open(listener); err != nil {
		return nil, errors.Join(err, n.close())
	}
	return n, nil
}

// assemble joins the parts that need no I/O.
func (n *Node) assemble() {
	data := n.cfg.Data
	if n.cfg.Cluster.Enabled {
		data.Databases = 1
	}
	n.engine = command.New(data, command.Hooks{
		Admit:        n.admit,
		Propagate:    func(fx command.Effects) { n.repl.Propagate(fx) },
		EndBatch:     func(s *command.Session, wrote, read bool) { n.repl.EndBatch(s, wrote, read) },
		AwaitRelease: func(s *command.Session) error { return n.repl.AwaitRelease(s) },
		Close:        func(s *command.Session) { n.repl.Forget(s) },
		Halt:         n.end,
		Log:          n.log.Logger,
	})
	n.disk = persistence.New(n.cfg.Persistence, persistence.Host{
		Engine: n.engine, Log: n.log.Logger, FS: n.files, Dir: n.cfg.Daemon.Dir, AsideDir: n.asideDir(),
		Position: func() persistence.Position { return n.repl.Position() },
		Note:     func() persistence.Note { return n.repl.Note() },
	})
	n.repl = replication.New(n.cfg.Replication, replication.Host{
		Engine: n.engine, Disk: n.disk, Log: n.log.Logger, Dir: n.cfg.Daemon.Dir,
		Reconfigured: n.reconfigured,
	})
	if n.cfg.Cluster.Enabled {
		n.cluster = cluster.New(n.cfg.Cluster, cluster.Host{Engine: n.engine, Repl: n.repl, Log: n.log.Logger})
	}
	n.registerCommands()
}

// Commands returns a node's command table, for its description alone.
func Commands() *server.Table {
	n := &Node{cfg: Options.Defaults(), log: &daemon.Log{}}
	n.assemble()
	defer n.engine.Close()
	return n.engine.Table()
}

func (n *Node) open(listener net.Listener) (err error) {
	if err := rename(n.engine.Table(), n.cfg.Renames); err != nil {
		return err
	}
	role := n.engine.Role()
	role.Logger = n.log.Logger
	role.ReplicationRole = func() string {
		if n.repl.IsPrimary() {
			return "master"
		}
		return "replica"
	}
	if n.server, err = server.New(n.cfg.Server.WithPaths(n.cfg.Daemon.Path), role); err != nil {
		return err
	}
	n.engine.Attach(n.server)
	n.repl.Server = n.server
	var given []net.Listener
	if listener != nil {
		given = append(given, listener)
	}
	if err := n.server.Listen(given...); err != nil {
		return err
	}
	n.engine.Lock()
	if n.cluster != nil {
		n.cluster.Server = n.server
		err = n.cluster.Open(n.stateAt(n.cfg.Daemon.Path(n.cfg.Cluster.File)))
	} else {
		err = n.repl.LoadState(n.stateAt(n.repl.DefaultStatePath()))
	}
	n.engine.Unlock()
	if err != nil {
		return err
	}
	registry := daemon.NewRegistry("node")
	registry.MustRegister(collector{n})
	n.http, err = daemon.ListenHTTP(n.cfg.Daemon.HTTPPort, n.server.Addrs(), daemon.NewMux(registry, n.ready), n.log.Logger)
	return err
}

// Addr returns the first address that the node listens on.
func (n *Node) Addr() net.Addr { return n.server.Addrs()[0] }

// admit is the gate that every command passes.
func (n *Node) admit(s *command.Session, flags server.Flags) string {
	if n.loading {
		if flags&server.Loading == 0 {
			return errLoading.Error()
		}
		return ""
	}
	refusal := n.repl.Admit(s, flags)
	if refusal == "" && flags&server.Write != 0 {
		return n.disk.Refusal()
	}
	return refusal
}

var errLoading = errors.New("LOADING Redis is loading the dataset in memory")

func (n *Node) ready() error {
	n.engine.Lock()
	defer n.engine.Unlock()
	switch status := n.repl.Status(); {
	case n.loading:
		return errors.New("loading the data")
	case n.stopping != nil:
		return errors.New("shutting down")
	case status.Fenced:
		return errors.New("fenced by a sentinel")
	case !n.repl.IsPrimary() && !status.Link.Up:
		return errors.New("no link to the primary")
	case n.repl.IsPrimary() && !status.Writable:
		return errors.New("no lease from the sentinels")
	}
	return nil
}

// Run loads the data and serves until ctx ends, SHUTDOWN or Abort.
func (n *Node) Run(ctx context.Context) (err error) {
	if n.claimed.Swap(true) {
		if n.aborted.Load() {
			return nil
		}
		return errors.New("a node runs only once")
	}
	defer func() { err = errors.Join(err, n.close()) }()
	n.log.Info("starting a node", "version", version.Version, "addr", n.Addr().String())

	served := make(chan error, 1)
	serve := sync.OnceFunc(func() { n.jobs.Go(func() { served <- n.server.Serve(n.life) }) })
	early := time.AfterFunc(quietLoad, serve)
	err = n.load(ctx)
	if wasServing := !early.Stop(); err == nil || wasServing {
		serve()
	}
	if err != nil {
		if ctx.Err() != nil || n.life.Err() != nil {
			return nil
		}
		return err
	}
	n.jobs.Go(func() { n.engine.Run(n.life) })
	n.jobs.Go(func() { n.disk.Run(n.life) })
	n.log.Info("ready to accept connections")
	daemon.Ready(ctx)

	select {
	case err := <-served:
		return err
	case <-n.life.Done():
		return nil
	case <-ctx.Done():
		n.engine.KillBusyScripts()
		if err := n.shutDown(shutdownOptions{final: true}); err != nil && !n.aborted.Load() {
			return fmt.Errorf("the last writes could not be saved: %w", err)
		}
		return nil
	}
}

func (n *Node) load(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(n.life, cancel)()
	loaded, err := n.disk.Load(ctx)
	if err != nil {
		return err
	}
	n.engine.Lock()
	foreign := n.cluster != nil && n.cluster.ForeignData()
	if foreign {
		loaded.Position = nil
	}
	if err = n.repl.Start(loaded); err == nil && n.cluster != nil {
		n.cluster.Start()
		if foreign {
			n.disk.Replaced() // so that the files come to name this shard
		}
	}
	n.engine.Unlock()
	if err == nil {
		err = n.disk.Prepare()
	}
	n.engine.Lock()
	defer n.engine.Unlock()
	n.loading = err != nil
	return err
}

// Abort stops the node as a crash would, and returns when it has stopped.
func (n *Node) Abort() {
	n.aborted.Store(true)
	n.engine.HaltScripts()
	n.end()
	n.server.Close()
	if !n.claimed.Swap(true) {
		_ = n.close() // nothing has run, so nothing can fail
	}
	<-n.closed
}

// close releases everything. Connections go first, so that nothing is
// acknowledged that the later steps would drop.
func (n *Node) close() error {
	defer close(n.closed)
	defer n.log.Flush()
	n.end()
	n.engine.HaltScripts()
	if n.server != nil {
		n.server.Close()
	}
	if n.http != nil {
		n.http.Close()
	}
	var err error
	if n.cluster != nil {
		err = n.cluster.Close(!n.aborted.Load())
	}
	err = errors.Join(err, n.disk.Close(!n.aborted.Load()))
	n.repl.Close()
	n.jobs.Wait()
	n.engine.Close()
	return err
}

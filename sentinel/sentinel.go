// Package sentinel runs a Picket sentinel: it watches groups of Redis-protocol
// nodes together with other sentinels, fails them over, and answers clients as
// Redis Sentinel does.
//
// One event loop owns every group. Lookups, dials, disk writes and scripts run
// outside it, and clients read snapshots, so nothing slow delays a failover.
// Any number of sentinels can run in one process.
//
// The decisions are made in internal/group, whose doc.go follows a failover file
// by file. Here, loop.go gives each group its inputs, effects.go carries out what
// it asks for, and save.go stores its votes and configs before they are sent.
package sentinel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/version"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/sentinel/internal/api"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/gossip"
	"github.com/picket-ha/picket/sentinel/internal/link"
	"github.com/picket-ha/picket/sentinel/internal/metrics"
	"github.com/picket-ha/picket/sentinel/internal/scripts"
	"github.com/picket-ha/picket/sentinel/internal/state"
)

// Config says where a sentinel's directives come from. Later sources override
// earlier ones, in the order of the fields.
type Config struct {
	// File is a sentinel.conf, or YAML if it ends in .yaml or .yml. Without it
	// and without a state-file directive, nothing survives a restart, not even
	// a vote; that is for tests only.
	File string
	// Directives are lines as they would stand in a sentinel.conf.
	Directives []string
	// Args is a command line of the form --option value ...
	Args []string
	// Logger, if set, takes the place of the logfile and loglevel directives.
	Logger *slog.Logger
}

func (c Config) source() conffile.Source {
	return conffile.Source{File: c.File, Lines: c.Directives, Args: c.Args}
}

// CheckConfig writes the effective config to w, with secrets hidden. It opens
// no port and changes no file.
func CheckConfig(c Config, w io.Writer) error {
	loaded, err := config.Load(c.source())
	if err != nil {
		return err
	}
	return loaded.Print(w)
}

// Sentinel is one sentinel.
type Sentinel struct {
	id      string
	source  conffile.Source
	started time.Time
	log     *daemon.Log
	server  *server.Server
	http    *daemon.HTTPServer
	network *link.Network
	peers   *link.Peers
	gossip  *gossip.Gossip
	scripts *scripts.Runner
	metrics *metrics.Metrics
	history *state.History
	files   vfs.FS // of the state and the history
	disk    disk
	loop    *loop

	// life ends everything that New and Run started.
	life    context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	ran     atomic.Bool

	// config has no groups: those are the loop's.
	config      atomic.Pointer[config.Config]
	directory   atomic.Pointer[directory]
	crashPoints atomic.Pointer[[]string]
	lastLocalIP atomic.Pointer[string]
}

// New reads the config and the state file, and opens the ports. Call Run next,
// which is also what closes them.
func New(c Config) (*Sentinel, error) { return newOn(vfs.OS{}, c) }

func newOn(files vfs.FS, c Config) (_ *Sentinel, err error) {
	loaded, err := config.Load(c.source())
	if err != nil {
		return nil, err
	}
	if err := loaded.Daemon.CheckDir(); err != nil {
		return nil, err
	}
	s := &Sentinel{files: files, source: c.source(), started: time.Now(), history: state.NewHistory()}
	if s.log, err = daemon.OpenLog(loaded.Daemon, c.Logger); err != nil {
		return nil, err
	}
	defer s.log.Flush()
	loaded.Report.Log(s.log.Logger)
	s.life, s.stop = context.WithCancel(context.Background())
	s.loop, s.disk.wanted = newLoop(s), make(chan struct{}, 1)
	defer func() {
		if err != nil {
			s.stop()
		}
	}()
	// The port comes first: it is what keeps a second process off the state file.
	if err := s.listen(loaded); err != nil {
		return nil, err
	}
	if err := s.prepare(loaded); err != nil {
		s.server.Close()
		return nil, err
	}
	return s, nil
}

func (s *Sentinel) listen(loaded *config.Config) (err error) {
	commands := api.Commands(backend{s})
	if err := loaded.RenameCommands(commands); err != nil {
		return err
	}
	s.server, err = server.New(loaded.Server.WithPaths(loaded.Daemon.Path), server.Role{
		Mode: "sentinel", Commands: commands, Logger: s.log.Logger,
		UsersChanged: s.disk.requestRewrite,
	})
	if err != nil {
		return err
	}
	return s.server.Listen()
}

func (s *Sentinel) prepare(loaded *config.Config) (err error) {
	s.scripts = scripts.New(scripts.Config{
		Dir: loaded.Daemon.Dir, Logger: s.log.Logger,
		OnError: func(path string, signal, code int) {
			s.publish("-script-error", fmt.Sprintf("%s %d %d", path, signal, code), "")
		},
		OnTimeout: func(path string, pid int) { s.publish("-script-timeout", fmt.Sprintf("%s %d", path, pid), "") },
	})
	s.metrics = metrics.New(metrics.Source{
		Groups: backend{s}.Groups, Group: backend{s}.Group, Clusters: backend{s}.Clusters,
		Scripts: s.scripts.Stats, GossipMembers: func() int { return s.gossip.Members() },
	})
	if err := s.restore(loaded); err != nil {
		return err
	}
	if err := s.connect(loaded); err != nil {
		return err
	}
	registry := daemon.NewRegistry("sentinel")
	registry.MustRegister(s.metrics)
	mux := daemon.NewMux(registry, s.ready)
	s.mountDashboard(mux)
	if s.http, err = daemon.ListenHTTP(loaded.Daemon.HTTPPort, s.server.Addrs(), mux, s.log.Logger); err != nil {
		s.gossip.Close()
	}
	return err
}

// Addr is the first address that the sentinel listens on.
func (s *Sentinel) Addr() net.Addr { return s.server.Addrs()[0] }

// Run supervises the groups until ctx ends or a client sends SHUTDOWN. It
// returns once the state is saved and everything that it started has stopped.
func (s *Sentinel) Run(ctx context.Context) error {
	if s.ran.Swap(true) {
		return errors.New("a Sentinel runs only once: make another with New")
	}
	defer s.log.Flush()
	defer context.AfterFunc(ctx, s.stop)()
	s.log.Info("sentinel started", "id", s.id, "version", version.Version, "addr", s.Addr().String(), "state_file", s.disk.statePath)
	s.loop.start()

	var serveErr error
	s.running.Go(func() {
		defer s.stop()
		serveErr = s.server.Serve(s.life)
	})
	s.running.Go(func() { s.gossip.Run(s.life) })
	s.running.Go(func() { s.scripts.Run(s.life) })
	s.running.Go(s.keepFiles)
	daemon.Ready(ctx)
	s.loop.run()

	s.http.Close()
	s.running.Wait()
	s.gossip.Close()
	s.peers.Wait()
	s.network.Resolver.Wait()
	saveErr := s.saveAtExit()
	s.log.Info("sentinel stopped")
	return errors.Join(serveErr, saveErr)
}

// ready says why /readyz should fail.
func (s *Sentinel) ready() error {
	if broken := s.disk.broken.Load(); broken != nil {
		return errors.New(*broken)
	}
	return nil
}

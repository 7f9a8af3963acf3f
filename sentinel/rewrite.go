package sentinel

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/state"
)

// The slower files wait until the state has been still for rewriteDelay, which
// keeps them off the disk during failovers, but no longer than maxRewriteDelay.
const (
	rewriteDelay    = 100 * time.Millisecond
	maxRewriteDelay = 2 * time.Second
)

// The config of a thousand groups takes a fifth of a second to rewrite, so each
// rewrite is followed by a rest of so many times its length.
const (
	rewriteRest    = 10
	maxRewriteRest = 5 * time.Second
)

// disk is the sentinel's files.
type disk struct {
	statePath string
	// broken says why the last save of the state failed.
	broken atomic.Pointer[string]
	wanted chan struct{}

	mu sync.Mutex
	// rewriter is nil if the config file is not to be rewritten.
	rewriter    *config.Rewriter
	lastWarning string
}

func (d *disk) requestRewrite() {
	select {
	case d.wanted <- struct{}{}:
	default:
	}
}

// keepFiles brings the config file and the history up to date after changes.
func (s *Sentinel) keepFiles() {
	for {
		select {
		case <-s.life.Done():
			return
		case <-s.disk.wanted:
		}
		for still, limit := false, time.Now().Add(maxRewriteDelay); !still && time.Now().Before(limit); {
			select {
			case <-s.life.Done():
				return
			case <-s.disk.wanted:
			case <-time.After(rewriteDelay):
				still = true
			}
		}
		began := time.Now()
		s.rewriteOrWarn(s.loop.call)
		select {
		case <-s.life.Done():
		case <-time.After(min(rewriteRest*time.Since(began), maxRewriteRest)):
		}
	}
}

func (s *Sentinel) saveAtExit() error {
	s.rewriteOrWarn(func(f func() error) error { return f() })
	return s.writeState(s.loop.encode())
}

// rewriteOrWarn fails softly: the state file has everything but the history.
// It reports false if a config file that is to be kept up to date is not.
func (s *Sentinel) rewriteOrWarn(onLoop func(func() error) error) (rewritten bool) {
	s.disk.mu.Lock()
	defer s.disk.mu.Unlock()
	err := s.rewrite(onLoop)
	rewritten = err == nil
	if s.disk.statePath != "" {
		err = errors.Join(err, s.history.Save(s.files, state.HistoryPath(s.disk.statePath)))
	}
	if err == nil || errors.Is(err, errStopping) {
		s.disk.lastWarning = ""
	} else if err.Error() != s.disk.lastWarning {
		s.disk.lastWarning = err.Error()
		s.log.Warn("the config file or the history could not be brought up to date", "error", err)
	}
	return rewritten
}

// rewrite leaves the config file as Redis Sentinel would, so that it can take
// over again. The caller holds disk.mu.
func (s *Sentinel) rewrite(onLoop func(func() error) error) error {
	if s.disk.rewriter == nil {
		return nil
	}
	current := make(chan *config.Config, 1)
	overridden := make(chan bool, 1)
	if err := onLoop(func() error {
		current <- s.loop.currentConfig()
		overridden <- s.loop.overridden()
		return nil
	}); err != nil {
		return err
	}
	if err := s.disk.rewriter.Rewrite(<-current); err != nil || !<-overridden {
		return err
	}
	written, err := config.Load(s.source)
	if err != nil {
		return err
	}
	return onLoop(func() error {
		s.loop.forgetWritten(written)
		return nil
	})
}

func (l *loop) currentConfig() *config.Config {
	c := *l.s.config.Load()
	c.MyID, c.Groups, c.Server.Users = l.s.id, make(map[string]config.Group, len(l.groups)), l.s.server.UserDirectives()
	for name, cluster := range l.clusters {
		c.Groups[name] = config.Group{Cluster: true, Primary: splitAddr(cluster.stored.Seed), Settings: cluster.settings}
	}
	for name, w := range l.groups {
		if w.stored.Cluster != "" {
			continue // Redis Sentinel could not supervise a shard
		}
		d := w.group.Durable()
		g := config.Group{Primary: splitAddr(d.Primary), Settings: w.settings, ConfigEpoch: d.ConfigEpoch, LeaderEpoch: d.VoteEpoch}
		for _, addr := range d.Replicas {
			g.Replicas = append(g.Replicas, splitAddr(addr))
		}
		for _, v := range d.Voters {
			g.Sentinels = append(g.Sentinels, config.Sentinel{Addr: splitAddr(v.Addr), ID: v.ID})
		}
		c.Groups[name], c.CurrentEpoch = g, max(c.CurrentEpoch, d.Epoch)
	}
	return &c
}

// overridden reports whether the state file holds a change that the config file may lack.
func (l *loop) overridden() bool {
	for _, w := range l.groups {
		if w.stored.Cluster == "" && (w.stored.Configured == "" || len(w.stored.Options) > 0) {
			return true
		}
	}
	for _, c := range l.clusters {
		if c.stored.Configured && len(c.stored.Options) > 0 {
			return true
		}
	}
	return len(l.header.Options)+len(l.header.Removed) > 0
}

// forgetWritten drops the run-time changes that the config file now holds, so
// that the file alone decides them from here on.
func (l *loop) forgetWritten(file *config.Config) {
	changed := forgetOverrides(l.header.Options, func(name string) []string { return []string{file.GetGlobal(name)} })
	l.fileConfig = file
	for name, primary := range l.header.Removed {
		if g, ok := file.Groups[name]; !ok || joinAddr(g.Primary) != primary || l.groups[name] != nil {
			delete(l.header.Removed, name)
			changed = true
		}
	}
	for name, w := range l.groups {
		g, ok := file.Groups[name]
		if !ok || g.Cluster || w.stored.Cluster != "" {
			continue
		}
		w.inFile = g.Settings
		if forgetOverrides(w.stored.Options, g.Get) || w.stored.Configured == "" {
			w.stored.Configured, w.encoded, changed = joinAddr(g.Primary), nil, true
		}
	}
	for name, c := range l.clusters {
		if g := file.Groups[name]; g.Cluster && c.stored.Configured {
			c.inFile = g.Settings
			changed = forgetOverrides(c.stored.Options, g.Get) || changed
		}
	}
	if changed {
		l.storeClusters()
		l.requestSave(true)
	}
}

func forgetOverrides(overrides state.Overrides, inFile func(string) []string) bool {
	before := len(overrides)
	maps.DeleteFunc(overrides, func(name string, o state.Override) bool { return slices.Equal(inFile(name), o.Value) })
	return len(overrides) < before
}

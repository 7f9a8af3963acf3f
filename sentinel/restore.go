package sentinel

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/state"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// restore joins the config with the state file, and saves the result.
func (s *Sentinel) restore(file *config.Config) error {
	stored, err := s.openFiles(file)
	if err != nil {
		return err
	}
	l := s.loop
	s.id = cmp.Or(file.MyID, stored.ID, newID())
	l.fileConfig, l.header = file, state.Header{ID: s.id, Options: stored.Options, Removed: make(map[string]string)}

	current := *file
	current.Groups = nil
	applyOverrides(stored.Options,
		func(name string) []string { return []string{file.GetGlobal(name)} },
		func(name string, values []string) error { return current.SetGlobal(name, cmp.Or(values...)) })
	s.config.Store(&current)
	s.log.SetLevel(current.Daemon.LogLevel)

	if err := s.restoreConfigured(file, stored); err != nil {
		return err
	}
	l.restoreLearned(stored)
	l.storeClusters()
	l.publishDirectory()
	s.history.Keep(func(name string) bool { return l.groups[name] != nil })
	s.disk.requestRewrite()
	return s.writeState(l.encode())
}

// restoreConfigured sets up the groups and clusters that the config names.
func (s *Sentinel) restoreConfigured(file *config.Config, stored state.State) error {
	l, learned := s.loop, make(map[string]state.Group)
	for _, g := range stored.Groups {
		g.Cluster, g.Shard = "", "" // a monitor line with a shard's name takes the group over
		learned[g.Name] = g
	}
	for name, g := range file.Groups {
		if err := checkName(name); err != nil {
			return err
		}
		switch addr := joinAddr(g.Primary); {
		case stored.Removed[name] == addr:
			l.header.Removed[name] = addr
			s.log.Warn("a group in the config file stays removed, as SENTINEL REMOVE asked; SENTINEL MONITOR brings it back", "group", name)
		case g.Cluster:
			c := state.Cluster{Name: name, Seed: addr, Configured: true}
			if i := slices.IndexFunc(stored.Clusters, func(c state.Cluster) bool { return c.Name == name }); i >= 0 {
				c.Options = stored.Clusters[i].Options
			}
			l.clusters[name] = newCluster(c, g.Settings)
		default:
			l.groups[name] = newWatched(s.merge(name, g, file.CurrentEpoch, learned[name]), g.Settings)
		}
	}
	return nil
}

// restoreLearned sets up what was added at run time, and the shards. What was
// in the config file and no longer is was removed by hand.
func (l *loop) restoreLearned(stored state.State) {
	for _, c := range stored.Clusters {
		if !l.named(c.Name) && !c.Configured {
			l.clusters[c.Name] = newCluster(c, config.NewSettings(1))
		}
	}
	for _, g := range stored.Groups {
		switch c := l.clusters[g.Cluster]; {
		case l.named(g.Name):
		case c != nil:
			l.groups[g.Name] = newWatched(g, c.settings)
			c.shards[g.Shard] = l.groups[g.Name]
		case g.Cluster == "" && g.Configured == "":
			l.groups[g.Name] = newWatched(g, config.NewSettings(1))
		}
	}
}

func (s *Sentinel) openFiles(file *config.Config) (state.State, error) {
	rewriter := file.NewRewriter()
	switch err := rewriter.Check(); {
	case err == nil:
		s.disk.rewriter = rewriter
	case !errors.Is(err, config.ErrNoFile) && !errors.Is(err, conffile.ErrYAML):
		s.log.Info("the config file will not be rewritten, so Redis Sentinel could not take over from it", "cause", err)
	}
	path := file.StatePath()
	if s.disk.statePath = path; path == "" {
		s.log.Warn("there is no config file and no state-file, so a restart forgets this sentinel's id and votes")
		return state.State{}, nil
	}
	state.RemoveLeftovers(s.files, path, state.HistoryPath(path))
	stored, err := state.Load(s.files, path)
	if err != nil {
		return stored, err
	}
	return stored, s.history.Load(s.files, state.HistoryPath(path))
}

// merge joins what the config file says of a group with what was learned of it.
func (s *Sentinel) merge(name string, file config.Group, epoch uint64, g state.Group) state.Group {
	primary, known := joinAddr(file.Primary), g.Name != ""
	// A file that we keep up to date differs only if someone else has changed it.
	edited := primary != g.Primary && (s.disk.rewriter != nil || primary != g.Configured)
	laterEpoch := file.ConfigEpoch > g.ConfigEpoch
	recorded := primary == g.Primary || slices.Contains(g.Replicas, primary)
	switch {
	case !known || laterEpoch || (file.ConfigEpoch == g.ConfigEpoch && edited):
		if (laterEpoch && known) || recorded {
			g.Replicas = append(g.Replicas, g.Primary)
		} else {
			g.Replicas = nil
		}
		g.Config, g.Memory = wire.Config{ConfigEpoch: file.ConfigEpoch, Primary: primary}, failover.Memory{}
	case !recorded && primary != g.Configured:
		g.Successor = primary
		s.log.Warn("the monitor line names a node that the state file does not know; it is supervised instead "+
			"unless a recorded node answers within down-after", "group", name, "configured", primary, "primary", g.Primary)
	case !recorded && g.Successor == "":
		s.log.Warn("the state file names another primary than the config file, in a later epoch, and is followed; "+
			"to move the group, use SENTINEL REMOVE and MONITOR", "group", name, "configured", primary, "primary", g.Primary)
	}
	g.Name, g.Configured, g.Epoch = name, primary, max(g.Epoch, epoch)
	if file.LeaderEpoch > g.VoteEpoch {
		g.VoteEpoch, g.VoteFor = file.LeaderEpoch, ""
	}
	// A read-only file would bring back, at every start, what has been forgotten since.
	if known && s.disk.rewriter == nil {
		return g
	}
	for _, replica := range file.Replicas {
		if addr := joinAddr(replica); !slices.Contains(g.Replicas, addr) {
			g.Replicas = append(g.Replicas, addr)
		}
	}
	for _, peer := range file.Sentinels {
		v := group.Voter{ID: peer.ID, Addr: joinAddr(peer.Addr)}
		if v.ID != "" && wire.ValidAddr(v.Addr) {
			g.Voters = append(slices.DeleteFunc(g.Voters, func(old group.Voter) bool { return old.ID == v.ID || old.Addr == v.Addr }), v)
		}
	}
	return g
}

func newWatched(stored state.Group, inFile config.Settings) *watched {
	w := &watched{name: stored.Name, stored: stored, settings: inFile, inFile: inFile}
	applyOverrides(stored.Options, inFile.Get, w.settings.Restore)
	return w
}

// applyOverrides repeats the run-time changes that no later edit has overtaken,
// and drops the others.
func applyOverrides(overrides state.Overrides, inFile func(string) []string, apply func(string, []string) error) {
	maps.DeleteFunc(overrides, func(name string, o state.Override) bool {
		return !slices.Equal(inFile(name), o.InFile) || apply(name, o.Value) != nil
	})
}

// override records a run-time change.
func override(overrides *state.Overrides, name string, value, inFile []string) {
	if *overrides == nil {
		*overrides = make(state.Overrides)
	}
	(*overrides)[name] = state.Override{Value: value, InFile: inFile}
	if slices.Equal(value, inFile) {
		delete(*overrides, name)
	}
}

func checkName(name string) error {
	if name == "" || !utf8.ValidString(name) {
		return fmt.Errorf("the group name %q is empty or not UTF-8 text: choose another", name)
	}
	return nil
}

func newID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // it never fails
	return hex.EncodeToString(id[:])
}

package sentinel

import (
	"container/heap"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/link"
	"github.com/picket-ha/picket/sentinel/internal/state"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// watched is a group with what the loop keeps beside it.
type watched struct {
	name string
	// snapshot and peerState are for other goroutines, and hold nothing that is not on disk yet.
	snapshot  atomic.Pointer[view.Group]
	peerState atomic.Pointer[wire.PeerState]

	group    *group.Group
	settings config.Settings
	// inFile are the settings that the config file has for it; for a shard, its cluster's.
	inFile config.Settings
	// stored is its part of the state file; encoded is nil once that is out of date.
	stored  state.Group
	encoded []byte

	login   *link.Login
	links   map[string]*link.Node
	primary string
	wake    time.Time
	timer   int
	shownAt time.Time
	load    group.Load
	// needs is the save that its outward effects wait for, in held.
	needs         uint64
	held          []held
	leaseWithheld bool
}

// directory lists the groups and clusters for other goroutines. It is replaced, never changed.
type directory struct {
	byName   map[string]*watched
	sorted   []*watched
	clusters []*cluster
}

func (l *loop) publishDirectory() {
	l.s.directory.Store(&directory{
		byName:   maps.Clone(l.groups),
		sorted:   slices.SortedFunc(maps.Values(l.groups), func(a, b *watched) int { return strings.Compare(a.name, b.name) }),
		clusters: slices.SortedFunc(maps.Values(l.clusters), func(a, b *cluster) int { return strings.Compare(a.name, b.name) }),
	})
}

// launch starts supervising a group that has its settings and stored state.
func (l *loop) launch(w *watched) {
	w.wake, w.links, w.login = time.Now(), make(map[string]*link.Node), w.nodeLogin()
	w.group = group.New(w.wake, group.Options{
		Name: w.name, Self: l.s.id, Identity: newID()[:16], Shard: w.stored.Shard, World: l, Settings: l.groupSettings(w), Durable: w.stored.Durable,
	})
	heap.Push(&l.timers, w)
	l.setLoad(w, w.group.Load())
	l.syncLinks(w)
	l.show(w)
	l.event(w, "+monitor", fmt.Sprintf("%s quorum %d", w.group.Describe(), w.settings.Quorum))
}

func (l *loop) drop(w *watched) {
	l.event(w, "-monitor", w.group.Describe())
	for _, n := range w.links {
		n.Close()
	}
	for id, t := range l.tickets {
		if t.group == w {
			l.answer(group.Answer{Ticket: id, Err: view.ErrNoSuchGroup})
		}
	}
	heap.Remove(&l.timers, w.timer)
	l.unclaim(w)
	l.setLoad(w, group.Load{})
	w.held = nil
	delete(l.groups, w.name)
	if c := l.clusters[w.stored.Cluster]; c != nil {
		delete(c.shards, w.stored.Shard)
	}
	l.publishDirectory()
	l.s.history.Keep(func(name string) bool { return name != w.name })
}

// setLoad sets the group's part of the load.
func (l *loop) setLoad(w *watched, part group.Load) {
	l.load, w.load = l.load.Replace(w.load, part), part
}

func (l *loop) unclaim(w *watched) {
	if l.primaries[w.primary] == w {
		delete(l.primaries, w.primary)
	}
}

// syncLinks keeps one link to each of the group's nodes.
func (l *loop) syncLinks(w *watched) {
	addrs := w.group.Nodes()
	for addr, n := range w.links {
		if !slices.Contains(addrs, addr) {
			n.Close()
			delete(w.links, addr)
		}
	}
	for _, addr := range addrs {
		if w.links[addr] == nil {
			refusals := &refusalLog{log: l.s.log.Logger, group: w.name}
			w.links[addr] = l.s.network.NewNode(l.s.life, &l.s.running, w.name, addr, w.login, func(from *link.Node, in wire.Input) {
				if done, ok := in.(wire.OrderResult); ok {
					refusals.note(done)
				}
				l.send(envelope{name: w.name, from: from, input: in})
			})
		}
	}
}

// reconfigure applies a change to the group's settings, or to the global ones.
func (l *loop) reconfigure(w *watched) {
	old, login := w.login, w.nodeLogin()
	if old.User != login.User || old.Password != login.Password || old.DownAfter != login.DownAfter || !maps.Equal(old.Renamed, login.Renamed) {
		w.login = login
		for _, n := range w.links {
			n.SetLogin(login)
		}
	}
	l.step(w, group.Configure{Settings: l.groupSettings(w)})
}

func (w *watched) nodeLogin() *link.Login {
	s := &w.settings
	return &link.Login{User: s.AuthUser, Password: s.AuthPass, Renamed: s.Renamed, DownAfter: s.DownAfter, Shard: w.stored.Shard}
}

func (l *loop) groupSettings(w *watched) group.Settings {
	s := &w.settings
	return group.Settings{
		Quorum: s.Quorum, DownAfter: s.DownAfter, RefusedDownAfter: s.RefusedDownAfter, RebootDownAfter: s.RebootDownAfter,
		FailoverTimeout: s.FailoverTimeout, ParallelSyncs: s.ParallelSyncs, RestartProtection: s.RestartProtection,
		QuorumDurability: s.Durability == config.DurabilityQuorum, AnnounceHostnames: l.s.config.Load().AnnounceHostnames,
		PingPeriod: l.periods["ping-period"], InfoPeriod: l.periods["info-period"],
		HelloPeriod: l.periods["publish-period"], AskPeriod: l.periods["ask-period"],
	}
}

func (l *loop) snapshot(w *watched) *view.Group {
	v := w.group.Snapshot()
	v.Cluster, v.Shard = w.stored.Cluster, w.stored.Shard
	v.Settings.NotificationScript, v.Settings.ClientReconfigScript = w.settings.NotificationScript, w.settings.ClientReconfigScript
	return v
}

// show publishes the group as it is now, unless that is not on disk yet.
func (l *loop) show(w *watched) {
	if len(w.held) == 0 {
		l.publishSnapshot(w, l.snapshot(w))
	}
}

func (l *loop) publishSnapshot(w *watched, v *view.Group) {
	v.History, w.shownAt = l.s.history.Of(w.name), time.Now()
	w.snapshot.Store(v)
}

package sentinel

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/state"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	errBadHost   view.Error = "ERR Invalid IP address or hostname specified"
	errDuplicate view.Error = "ERR Duplicate master name."
	errNotSaved  view.Error = "ERR Failed to save config file. Check server logs."

	lookupLimit = 3 * time.Second
)

func (b backend) Monitor(name, host string, port, quorum int) error {
	return b.add(name, host, port, func(l *loop, primary string) {
		stored := state.Group{Name: name, Durable: group.Durable{Config: wire.Config{Primary: primary}}}
		w := newWatched(stored, config.NewSettings(1))
		w.settings = l.firstSettings(quorum)
		for _, option := range config.SettingNames() {
			w.recordChange(option)
		}
		l.groups[name] = w
		l.launch(w)
	})
}

func (b backend) MonitorCluster(name, host string, port, quorum int) error {
	return b.add(name, host, port, func(l *loop, seed string) {
		c := newCluster(state.Cluster{Name: name, Seed: seed}, config.NewSettings(1))
		c.settings = l.firstSettings(quorum)
		for _, option := range config.SettingNames() {
			c.recordChange(option)
		}
		c.show(*c.snapshot.Load())
		l.clusters[name] = c
		l.storeClusters()
		l.launchCluster(c)
	})
}

// add checks the name and address of a new group or cluster, and runs create on the loop.
func (b backend) add(name, host string, port int, create func(l *loop, addr string)) error {
	addr := wire.JoinAddr(host, port)
	if err := checkName(name); err != nil {
		return err
	}
	if !wire.ValidAddr(addr) || !b.resolves(host) {
		return errBadHost
	}
	return b.loop.change(func() error {
		if b.loop.named(name) {
			return errDuplicate
		}
		create(b.loop, addr)
		b.loop.publishDirectory()
		return nil
	})
}

func (l *loop) firstSettings(quorum int) config.Settings {
	s := config.NewSettings(quorum)
	s.DownAfter, s.FailoverTimeout = l.periods["default-down-after"], l.periods["default-failover-timeout"]
	return s
}

func (b backend) resolves(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || !b.config.Load().ResolveHostnames {
		return err == nil
	}
	ctx, cancel := context.WithTimeout(b.life, lookupLimit)
	defer cancel()
	_, err := b.network.Resolver.Lookup(ctx, host)
	return err == nil
}

func (w *watched) recordChange(option string) {
	override(&w.stored.Options, option, w.settings.Get(option), w.inFile.Get(option))
	w.encoded = nil
}

// changeNamed is loop.change for whichever has the name, a group or a cluster.
func (b backend) changeNamed(name string, onGroup func(*loop, *watched) error, onCluster func(*loop, *cluster) error) error {
	return b.loop.change(func() error {
		if w := b.loop.groups[name]; w != nil {
			return onGroup(b.loop, w)
		}
		if c := b.loop.clusters[name]; c != nil {
			return onCluster(b.loop, c)
		}
		return view.ErrNoSuchGroup
	})
}

func (b backend) Remove(name string) error {
	return b.changeNamed(name, func(l *loop, w *watched) error {
		if w.stored.Cluster != "" {
			return fmt.Errorf("%s is a shard, and would be found again: take its nodes out of the cluster, or remove all of %s", name, w.stored.Cluster)
		}
		if w.stored.Configured != "" {
			l.header.Removed[name] = w.stored.Configured
		}
		l.drop(w)
		return nil
	}, func(l *loop, c *cluster) error {
		if c.stored.Configured {
			l.header.Removed[name] = c.stored.Seed
		}
		l.dropCluster(c)
		return nil
	})
}

func (b backend) Reset(match func(name string) bool) (int, error) {
	var names []string
	for _, w := range b.directory.Load().sorted {
		if match(w.name) {
			names = append(names, w.name)
		}
	}
	err := b.loop.change(func() error {
		for _, name := range names {
			if w := b.loop.groups[name]; w != nil {
				b.loop.step(w, group.Reset{})
			}
		}
		return nil
	})
	if errors.Is(err, errNotSaved) { // Redis Sentinel only logs it
		err = nil
	}
	return len(names), err
}

// Set applies the options in turn. As in Redis, those before a bad one stay applied.
func (b backend) Set(name string, args []string) error {
	if b.Group(name) == nil && !slices.ContainsFunc(b.Clusters(), func(c *view.Cluster) bool { return c.Name == name }) {
		return view.ErrNoSuchGroup
	}
	// Checking a script touches the disk, so the options are parsed off the loop first.
	var changes []config.Change
	var refusal error
	scratch := config.NewSettings(1)
	for len(args) > 0 && refusal == nil {
		var change config.Change
		if change, args, refusal = b.parseSet(&scratch, args); refusal == nil {
			changes = append(changes, change)
		}
	}
	err := b.changeNamed(name, func(l *loop, w *watched) error {
		defer l.reconfigure(w)
		for _, change := range changes {
			if err := l.set(w, change); err != nil {
				return err
			}
			l.event(w, "+set", w.group.Describe()+" "+change.String())
		}
		return nil
	}, func(l *loop, c *cluster) error {
		for _, change := range changes {
			if err := l.setCluster(c, change); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil || (refusal != nil && errors.Is(err, errNotSaved)) {
		return refusal
	}
	return err
}

const maintenanceOption = "maintenance"

func (b backend) parseSet(scratch *config.Settings, args []string) (config.Change, []string, error) {
	if !strings.EqualFold(args[0], maintenanceOption) || len(args) < 2 {
		return b.config.Load().SetNext(scratch, args)
	}
	on, err := conffile.ParseBool(args[1])
	if err != nil {
		err = view.Error(fmt.Sprintf("ERR Invalid argument '%s' for SENTINEL SET '%s'", args[1], args[0]))
	}
	return config.Change{Option: maintenanceOption, Values: []string{conffile.FormatBool(on)}}, args[2:], err
}

func (l *loop) set(w *watched, change config.Change) error {
	if change.Option == maintenanceOption {
		l.step(w, group.Maintain{On: change.Values[0] == "yes"})
		return nil
	}
	next := w.settings
	if err := next.Set(change.Option, change.Values...); err != nil {
		return err
	}
	if next.Durability == config.DurabilityQuorum && w.settings.Durability != config.DurabilityQuorum {
		if addr := w.group.StockNode(); addr != "" {
			return fmt.Errorf("durability quorum needs Picket nodes only, and %s is not one", addr)
		}
	}
	w.settings = next
	w.recordChange(change.Option)
	return nil
}

func (b backend) Failover(name, to string, force bool) error {
	if to != "" {
		to = joinAddr(splitAddr(to))
	}
	return b.loop.ask(
		func() (*watched, error) { return b.loop.groups[name], view.ErrNoSuchGroup },
		func(ticket uint64) wire.Input { return group.Switch{Ticket: ticket, Target: to, Force: force} }).Err
}

func (b backend) ConfigSet(options []view.Option) error {
	l := b.loop
	return l.change(func() error {
		next := *b.config.Load()
		for _, o := range options {
			if err := next.SetGlobal(o.Name, o.Value); err != nil {
				return err
			}
		}
		for _, o := range options {
			name := strings.ToLower(o.Name)
			override(&l.header.Options, name, []string{next.GetGlobal(name)}, []string{l.fileConfig.GetGlobal(name)})
		}
		b.config.Store(&next)
		b.log.SetLevel(next.Daemon.LogLevel)
		b.peers.SetLogin(peerLogin(&next))
		l.reconfigureAll()
		return nil
	})
}

func (l *loop) reconfigureAll() {
	for _, w := range l.groups {
		l.reconfigure(w)
	}
}

func (b backend) FlushConfig() error {
	if err := b.loop.change(func() error { return nil }); err != nil {
		b.log.Warn("SENTINEL FLUSHCONFIG failed", "error", err)
		return errNotSaved
	}
	return nil
}

func (b backend) SimulateFailure(points []string) { b.crashPoints.Store(&points) }

func (b backend) Shutdown() { b.stop() }

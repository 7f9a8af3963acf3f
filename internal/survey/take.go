package survey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

const (
	maxSentinels = 256
	maxParallel  = 32
)

// Config says whom a survey asks.
type Config struct {
	// Sentinels are the addresses to start from.
	Sentinels []string
	// NoDiscovery keeps the survey from going on to the peers that they name.
	NoDiscovery bool
	// Dialer reaches the sentinels.
	Dialer respclient.Dialer
	// Group limits the survey to one group, or to one cluster with its shards, if set.
	Group string
	// Nodes returns the Dialer for a group's nodes. If it is nil no node is
	// asked, and only their INFO is known, from the sentinels' copies.
	Nodes func(group string) respclient.Dialer
	// NodesAsSentinel promises that Nodes logs in as the sentinels do, which
	// spares each node a CLIENT LIST.
	NodesAsSentinel bool
	// Earlier is a previous survey, if any, against which to measure write rates.
	Earlier *Fleet
}

// ErrNoSuchGroup is wrapped by the error of a survey of a group that nobody watches.
var ErrNoSuchGroup = errors.New("no group is named")

// Unanswered is the error of a survey that no sentinel answered.
type Unanswered []*Sentinel

func (u Unanswered) Error() string {
	var causes []string
	for _, s := range u {
		causes = append(causes, s.Addr+": "+s.Fault.Text)
	}
	return "cannot ask sentinel " + strings.Join(causes, "; ")
}

// Take surveys a fleet. It fails only if no sentinel answers, or none knows the
// group that was asked for; any other failure is a Fault in the result.
func Take(ctx context.Context, c Config) (*Fleet, error) {
	if len(c.Sentinels) == 0 {
		return nil, errors.New("no sentinel was given to ask")
	}
	f := &Fleet{Time: time.Now(), Groups: []*Group{}}
	f.visit(ctx, c)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(f.Sentinels, func(s *Sentinel) bool { return s.Fault == nil }) {
		return nil, Unanswered(f.Sentinels)
	}
	f.collate()
	f.collateClusters()
	if c.Group != "" && len(f.Groups)+len(f.Clusters) == 0 {
		return nil, fmt.Errorf("%w %q", ErrNoSuchGroup, c.Group)
	}
	if c.Nodes != nil {
		f.inspectNodes(ctx, c)
	}
	for _, g := range f.Groups {
		g.measure(c.Earlier)
	}
	return f, nil
}

// Each calls visit on all items, a bounded number at a time, and waits.
func Each[T any](items []T, visit func(T)) {
	var running errgroup.Group
	running.SetLimit(maxParallel)
	for _, item := range items {
		running.Go(func() error { visit(item); return nil })
	}
	_ = running.Wait() // no visit returns an error
}

// visit asks the given sentinels, then those that they name, and so on.
func (f *Fleet) visit(ctx context.Context, c Config) {
	var wave []*Sentinel
	tried := map[string]bool{}
	enlist := func(addr, id string) {
		if !tried[addr] && len(tried) < maxSentinels {
			tried[addr], wave = true, append(wave, &Sentinel{Addr: addr, ID: id})
		}
	}
	for _, addr := range c.Sentinels {
		enlist(addr, "")
	}
	answered := map[string]bool{} // by id, since one sentinel may have several addresses
	for len(wave) > 0 {
		Each(wave, func(s *Sentinel) {
			if err := s.ask(ctx, c); err != nil {
				s.Fault, s.groups, s.clusters = respclient.Explain(err), nil, nil
			}
		})
		var peers []view.Peer
		for _, s := range wave {
			if s.Fault == nil && answered[s.ID] {
				continue
			}
			answered[s.ID] = answered[s.ID] || s.Fault == nil
			f.Sentinels = append(f.Sentinels, s)
			for _, g := range s.groups {
				peers = append(peers, g.Peers...)
			}
		}
		wave = nil
		for _, p := range peers {
			// Redis gives port 0 to a voter whose address another has taken.
			if !c.NoDiscovery && !answered[p.RunID] && p.Port != 0 {
				enlist(p.Addr(), p.RunID)
			}
		}
	}
	f.Sentinels = slices.DeleteFunc(f.Sentinels, func(s *Sentinel) bool { return s.Fault != nil && s.ID != "" && answered[s.ID] })
	slices.SortFunc(f.Sentinels, func(a, b *Sentinel) int { return cmp.Compare(a.Addr, b.Addr) })
}

func (f *Fleet) collate() {
	groups := map[string]*Group{}
	for _, s := range f.Sentinels {
		for _, v := range s.groups {
			if groups[v.Name] == nil {
				groups[v.Name] = &Group{Name: v.Name}
			}
			slices.SortFunc(v.Replicas, func(a, b view.Node) int { return cmp.Compare(a.Addr(), b.Addr()) })
			groups[v.Name].Views = append(groups[v.Name].Views, View{Sentinel: s.Addr, Picket: s.Picket, Group: v})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		groups[name].rankViews()
		f.Groups = append(f.Groups, groups[name])
	}
}

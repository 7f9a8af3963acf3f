package route

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

// GroupConfig says how to follow a group.
type GroupConfig struct {
	Name                       string
	Sentinels                  []string
	SentinelDialer, NodeDialer respclient.Dialer
	// MaxLag is how far behind a reader may be; 0 means that no readers are wanted.
	MaxLag time.Duration
	Log    *slog.Logger
}

// Group is the Source for one primary and its replicas.
type Group struct {
	config     GroupConfig
	informants []*informant
	moved      bell // the primary wants checking

	mu       sync.Mutex
	out      publisher
	opinions []opinion
	chosen   opinion // the one that counts
	// confirmed is the last primary to have said that it is one.
	confirmed string
	commands  *catalog.Table
	problem   error // why chosen.primary is not confirmed
	readers   []string
	interrupt context.CancelFunc // ends the check that is under way
}

// NewGroup returns a Source that has yet to be run.
func NewGroup(config GroupConfig) *Group {
	g := &Group{config: config, moved: newBell(), opinions: make([]opinion, len(config.Sentinels)), interrupt: func() {}}
	g.out = publisher{log: config.Log, last: Unknown()}
	g.commands = g.out.last.Commands
	for _, addr := range config.Sentinels {
		g.informants = append(g.informants, &informant{
			contact: contact{dialer: config.SentinelDialer, addr: addr},
			group:   config.Name, withReplicas: config.MaxLag > 0, changed: newBell(),
		})
	}
	return g
}

// Doubt implements Source.
func (g *Group) Doubt() {
	for _, in := range g.informants {
		in.changed.ring()
	}
	g.moved.ring()
}

// Run implements Source.
func (g *Group) Run(ctx context.Context, publish func(*Map)) {
	g.out.publish = publish
	var running sync.WaitGroup
	for i, in := range g.informants {
		running.Go(func() { in.listen(ctx) })
		running.Go(func() {
			in.poll(ctx, func(o opinion) {
				if ctx.Err() == nil {
					g.hear(i, o)
				}
			})
		})
	}
	if g.config.MaxLag > 0 {
		running.Go(func() { g.watchReplicas(ctx) })
	}
	for ctx.Err() == nil {
		g.watchPrimary(ctx)
	}
	running.Wait()
}

func (g *Group) hear(sentinel int, o opinion) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if o.err != nil && g.opinions[sentinel].err == nil {
		g.config.Log.Warn("cannot ask a sentinel", "error", o.err)
	}
	g.opinions[sentinel] = o
	before := g.chosen.primary
	if g.chosen = choose(g.opinions, g.chosen); g.chosen.primary != before {
		g.problem = nil
		g.interrupt()
	}
	g.update()
}

// choose returns the opinion with the highest config epoch. One that is older
// than the current counts only once every sentinel answers, as after the group
// was removed and added again: a sentinel that is cut off must not lead back.
func choose(opinions []opinion, current opinion) opinion {
	var best opinion
	everyone := true
	for _, o := range opinions {
		switch {
		case o.primary == "":
			everyone = false
		case best.primary == "", o.epoch > best.epoch, o.epoch == best.epoch && o.primary == current.primary:
			best = o
		}
	}
	if best.primary == "" || best.epoch < current.epoch && !everyone {
		return current
	}
	return best
}

// watchPrimary checks the chosen primary's role, until another is chosen.
func (g *Group) watchPrimary(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	g.mu.Lock()
	node := &contact{dialer: g.config.NodeDialer, addr: g.chosen.primary, named: true}
	g.interrupt = cancel
	g.mu.Unlock()
	if node.addr == "" {
		<-ctx.Done()
		return
	}
	defer node.close()
	var commands *catalog.Table
	for ; ctx.Err() == nil; g.moved.wait(ctx, pollPeriod) {
		role, err := node.ask(ctx, "ROLE")
		demoted := err == nil && (len(role.Items) == 0 || role.Items[0].Str != "master")
		if demoted {
			err = fmt.Errorf("%s is not a primary", node.addr)
		}
		if err == nil && commands == nil {
			commands, err = node.commands(ctx)
		}
		g.mu.Lock()
		if ctx.Err() == nil {
			g.judge(commands, demoted, err)
		}
		g.mu.Unlock()
	}
}

// judge leaves a primary in use that merely fails to answer: whether it is down is for the sentinels to say.
func (g *Group) judge(commands *catalog.Table, demoted bool, err error) {
	switch g.problem = err; {
	case demoted:
		g.confirmed = ""
	case err == nil && g.confirmed != g.chosen.primary:
		g.config.Log.Info("following a primary", "group", g.config.Name, "primary", g.chosen.primary, "epoch", g.chosen.epoch)
		fallthrough
	case err == nil:
		g.confirmed, g.commands = g.chosen.primary, commands
	}
	g.update()
}

func (g *Group) update() {
	m := &Map{Home: None, Commands: g.commands, Outage: g.chosen.outage}
	switch {
	case g.chosen.primary == "":
		m.Problem = g.silence()
	case g.confirmed == g.chosen.primary:
		m.Nodes, m.Home = []string{g.confirmed}, 0
	case g.problem != nil:
		m.Problem = fmt.Sprintf("the sentinels name a primary that cannot be used: %v", g.problem)
		if fault, ok := errors.AsType[*respclient.Fault](g.problem); ok && fault.Kind == respclient.FaultAuth {
			m.Problem += "; check --node-user and --node-password"
		}
	}
	for _, addr := range g.readers {
		if !slices.Contains(m.Nodes, addr) {
			m.Readers, m.Nodes = append(m.Readers, len(m.Nodes)), append(m.Nodes, addr)
		}
	}
	g.out.offer(m)
}

func (g *Group) silence() string {
	var causes []string
	for _, o := range g.opinions {
		if o.err != nil {
			causes = append(causes, o.err.Error())
		}
	}
	return fmt.Sprintf("no sentinel names a primary of %q: %s", g.config.Name, strings.Join(causes, "; "))
}

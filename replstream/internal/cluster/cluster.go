package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

const tickPeriod = 100 * time.Millisecond

// Host is what a Cluster works with.
type Host struct {
	Engine *command.Engine
	Server *server.Server
	Repl   *replication.Replicator
	Log    *slog.Logger
}

// Cluster is one node's part in a cluster.
type Cluster struct {
	Host
	cfg  Config
	file *file
	bus  *bus.Bus

	layout *layout.Layout
	view   *layout.View
	own    *layout.Shard // this node's, in view
	ledger layout.Ledger
	hints  map[int]hint
	// foreignData means that the data on disk was not this shard's.
	foreignData bool

	// Left for runAnnouncements.
	unannounced layout.Gossip
	changed     chan struct{}

	// Left for tidy.
	lost      []int
	laterSelf *layout.Card
	conflicts []conflict

	// What holds commands back.
	recalls  map[int]*recall
	recalled map[int]time.Time // when another shard's recall last counted a slot here
	handover *handover

	localIP   string // by which other nodes reach this one, once known
	meetings  map[string]bool
	sources   map[*server.Conn]string // other nodes' connections for MIGRATE, with their ids
	counters  counters
	started   bool
	unsaved   *save
	saveAsked chan struct{}

	ctx    context.Context
	cancel context.CancelFunc
	jobs   sync.WaitGroup
}

type counters struct {
	moved, asked, conflicts int64
}

// New puts the engine in cluster mode. Call Open, Start and Close, in that order.
func New(cfg Config, host Host) *Cluster {
	c := &Cluster{
		Host: host, cfg: cfg, hints: map[int]hint{}, recalls: map[int]*recall{}, recalled: map[int]time.Time{},
		meetings: map[string]bool{}, sources: map[*server.Conn]string{},
		saveAsked: make(chan struct{}, 1), changed: make(chan struct{}, 1),
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.bus = bus.New(c.ctx, busNode{c}, c.Log)
	c.Engine.JoinCluster(c)
	return c
}

// Open reads the cluster file, or makes this node a cluster of its own. It
// loads the replicator's state, which lies beside that file. Without a path, both
// last only for this run.
func (c *Cluster) Open(path string) (err error) {
	if c.Server.Port() == 0 && c.Server.TLSPort() == 0 {
		return errors.New("cluster mode needs a TCP port")
	}
	if c.file, err = lockFile(c.Repl.Disk.FS, path); err != nil {
		return err
	}
	stored, found, err := c.file.read()
	if err != nil {
		return err
	}
	if err := c.Repl.LoadState(c.file.statePath()); err != nil {
		return err
	}
	self := newCard(replication.NewID(), 0)
	if found {
		self = *stored.Card(stored.From)
	}
	if standing := c.Repl.Standing(); found && standing.Shard == "" {
		// What it promised the sentinels is lost, so it must not pass for the same node.
		c.Log.Warn("the state file is gone, so this node has a new id; remove the old one with CLUSTER FORGET", "old_id", self.ID, "file", c.file.statePath())
		self.ID, self.Joined = standing.NodeID, stamp()
	}
	if err := c.Repl.Enrol(self.ID, self.Shard, stored.Follows); err != nil {
		return err
	}
	c.layout = layout.New(self)
	c.layout.Merge(stored.Gossip)
	c.ledger.Apply(layout.Entry{Open: stored.Moves, Recall: stored.Recalls})
	if err := c.bus.Reset(self.ID); err != nil {
		return err
	}
	c.rearrange()
	c.refresh()
	return c.file.write(c.contents())
}

// newCard describes the primary of a new shard.
func newCard(id string, joinedBefore int64) layout.Card {
	return layout.Card{ID: id, Joined: max(joinedBefore+1, stamp()), Shard: replication.NewID(), Primary: true, Led: 1}
}

// stamp orders the cards of one node across its restarts.
func stamp() int64 { return time.Now().UnixMicro() }

// ForeignData reports whether the data that was loaded comes from outside this
// shard, so that its place in a replication stream means nothing here.
func (c *Cluster) ForeignData() bool { return c.foreignData }

// Start links to the other nodes, once the data is loaded.
func (c *Cluster) Start() {
	c.started = true
	c.rearrange()
	c.takeOver()
	c.Log.Info("in cluster mode", "id", c.layout.Self().ID, "shard", c.own.ID, "slots", c.own.SlotCount(), "known_nodes", len(c.members()))
	c.jobs.Go(c.runTicks)
	c.jobs.Go(c.runSaves)
	c.jobs.Go(c.runAnnouncements)
}

// Configure applies a changed config.
func (c *Cluster) Configure(cfg Config) {
	c.cfg = cfg
	c.refresh()
}

// Close ends every link, and saves what is unsaved if asked to. Call it without the lock.
func (c *Cluster) Close(save bool) (err error) {
	c.Engine.Lock()
	c.cancel()
	c.Engine.Unlock()
	c.bus.Close()
	c.jobs.Wait()
	if save && c.started {
		if err = c.save(); err != nil {
			err = fmt.Errorf("saving the cluster file: %w", err)
		}
	}
	if c.file != nil {
		c.file.unlock()
	}
	return err
}

// spawn runs a job that Close waits for, and reports whether it was in time.
func (c *Cluster) spawn(job func()) bool {
	if c.ctx.Err() != nil {
		return false
	}
	c.jobs.Go(job)
	return true
}

// locked runs do under the lock, unless the node is closing.
func (c *Cluster) locked(do func()) {
	c.Engine.Lock()
	defer c.Engine.Unlock()
	if c.ctx.Err() == nil {
		do()
	}
}

// sleep reports whether the time passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (c *Cluster) runTicks() {
	for sleep(c.ctx, tickPeriod) {
		c.locked(func() {
			now := time.Now()
			c.expireHints(now)
			c.expireHandover(now)
			c.correctSelf()
			c.tidy()
			c.pursueRecalls()
			c.refresh()
			if c.unsaved != nil {
				signal(c.saveAsked)
			}
		})
	}
}

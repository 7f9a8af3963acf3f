package replication

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

const (
	tickPeriod    = 100 * time.Millisecond
	minTickPeriod = 5 * time.Millisecond
)

// Host is what a Replicator works with.
type Host struct {
	Engine *command.Engine
	Server *server.Server
	Disk   *persistence.Manager
	Log    *slog.Logger
	// Dir takes the state file and temporary files.
	Dir string
	// Reconfigured is called after a sentinel's order has changed the primary,
	// so that the config file can follow. It must not block.
	Reconfigured func()
}

// Replicator is the replication state of one node.
type Replicator struct {
	Host
	cfg    Config
	stream stream
	// node makes the decisions that this package carries out.
	node *supervision.Node

	// As a replica: cfg.Primary is set.
	link      *link     // nil while fenced or stopping
	downSince time.Time // zero if the link has never been up

	// setAsideAt is the position of the data that was last set aside.
	setAsideAt protocol.Position

	// As a source.
	replicas  []*replica
	gathering *fullSync // one that more replicas may still join
	pingedAt  time.Time
	syncs     SyncCounts

	// As a primary; nil on a replica.
	term *term

	statePath string

	ctx    context.Context
	cancel context.CancelFunc
	jobs   sync.WaitGroup
	retick chan struct{}
}

// SyncCounts counts the requests of replicas by their outcome.
type SyncCounts struct{ Full, Partial, PartialRefused int64 }

// New returns a Replicator that neither follows nor feeds anyone. Call
// LoadState, Start and Close, in that order.
func New(cfg Config, host Host) *Replicator {
	r := &Replicator{Host: host, cfg: cfg, stream: newStream(), retick: make(chan struct{}, 1)}
	r.govern(supervision.State{})
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// NewID returns 40 random hexadecimal digits.
func NewID() string {
	var id [20]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// IsPrimary reports the node's role.
func (r *Replicator) IsPrimary() bool { return r.cfg.Primary == Address{} }

// Config returns the directives, with the primary that the node follows now.
func (r *Replicator) Config() Config { return r.cfg }

// Configure applies a changed config. Call it after the Disk's has changed too.
func (r *Replicator) Configure(cfg Config) {
	cfg.Primary = r.cfg.Primary
	r.cfg, r.node.Supervised = cfg, cfg.Supervised
	if r.stream.log != nil {
		r.stream.log.Resize(cfg.BacklogBytes)
	}
	r.syncEngine()
}

// ResetStats zeroes the counters.
func (r *Replicator) ResetStats() { r.syncs = SyncCounts{} }

// syncEngine tells the engine what the role means for it.
func (r *Replicator) syncEngine() {
	feedsStream := r.term != nil && r.stream.log != nil
	r.Engine.SetPassive(!r.node.Leading())
	r.Engine.SetPropagating(r.Disk.Logging() || feedsStream)
}

// Close ends every link and releases every waiting client. Call it without the
// lock.
func (r *Replicator) Close() {
	r.Engine.Lock()
	r.node.BeginStop()
	r.dropLink()
	r.dropReplicas("the node is stopping")
	if r.term != nil {
		r.term.end()
	}
	r.cancel()
	r.Engine.Unlock()
	r.jobs.Wait()
}

func (r *Replicator) runTicks() {
	timer := time.NewTimer(tickPeriod)
	defer timer.Stop()
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-r.retick:
		case <-timer.C:
		}
		r.Engine.Lock()
		timer.Reset(r.tick(time.Now()))
		r.Engine.Unlock()
	}
}

// tick does the periodic work, and returns when it is next due.
func (r *Replicator) tick(now time.Time) time.Duration {
	r.checkReplicas(now)
	if r.link != nil {
		r.link.checkSilence(now, r.cfg.Timeout)
	}
	r.node.Tick(now)
	if r.term == nil {
		return tickPeriod
	}
	r.term.held.expire(now)
	r.term.checkStall(now, r.node.QuorumRefusal() == "")
	// A pause is how a switchover waits for equal offsets.
	if !r.node.Leading() || r.Engine.Paused() || len(r.replicas) == 0 {
		return tickPeriod
	}
	if now.Sub(r.pingedAt) >= r.cfg.PingPeriod {
		r.pingedAt = now
		r.stream.append(pingEntry)
	}
	if next, wanted := r.node.SendDueHeartbeat(now); wanted {
		return min(tickPeriod, max(minTickPeriod, next))
	}
	return tickPeriod
}

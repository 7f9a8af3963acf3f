package cluster

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/mesh"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

const (
	pingPeriod = 500 * time.Millisecond
	// maxSilence is how long a node may leave a ping unanswered and not be suspected.
	maxSilence = 3 * time.Second
	joinPeriod = time.Second

	minRedial, maxRedial = 10 * time.Millisecond, time.Second

	// maxQueuedBytes is what may wait for one node before messages to it are
	// dropped. Gossip has as much again, so that PUBLISH cannot crowd it out.
	maxQueuedBytes = 16 << 20
	maxIdleBuffer  = 256 << 10
)

// What travels on a link, each as a command. Only a ping is answered, with the
// receiver's replication offset.
const (
	frameNews    = "NEWS"
	framePacket  = "PACKET"
	framePublish = "PUBLISH"
	framePing    = "PING"
)

// helloChannel is how the sentinels of one group find each other.
const helloChannel = "__sentinel__:hello"

// links are this node's connections to the others. They have their own lock.
type links struct {
	mu   sync.Mutex
	byID map[string]*link
}

// A link is the effort to stay connected to one node at one address.
type link struct {
	id, addr string
	cancel   context.CancelFunc
	wake     chan struct{}
	redial   chan struct{}
	joining  atomic.Bool

	// Guarded by the lock of links.
	queue   []byte
	down    bool
	heardAt time.Time
	offset  int64
}

// linkState is what a link knows of its node.
type linkState struct {
	responsive bool
	heardAt    time.Time
	offset     int64
}

func (ls *links) state(id string) linkState {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l := ls.byID[id]
	if l == nil {
		return linkState{}
	}
	return linkState{!l.down && time.Since(l.heardAt) < maxSilence, l.heardAt, l.offset}
}

// relink gives each member a link, and ends all connections with other nodes.
func (c *Cluster) relink() {
	for conn, id := range c.inbound {
		if c.layout.Card(id) == nil {
			conn.Kill()
		}
	}
	ls, secure := &c.links, c.dialsTLS()
	ls.mu.Lock()
	defer ls.mu.Unlock()
	old := ls.byID
	ls.byID = make(map[string]*link, len(old))
	for _, card := range c.members() {
		if l := old[card.ID]; l != nil && l.addr == card.Addr(secure) {
			ls.byID[card.ID] = l
			delete(old, card.ID)
		} else if card != c.layout.Self() && card.Host != "" {
			l := &link{id: card.ID, addr: card.Addr(secure), wake: make(chan struct{}, 1), redial: make(chan struct{}, 1), heardAt: time.Now()}
			ctx, cancel := context.WithCancel(c.ctx)
			l.cancel, ls.byID[card.ID] = cancel, l
			c.spawn(func() { c.runLink(ctx, l) })
			c.saveSoon() // a restart needs the address
		}
	}
	for _, l := range old {
		l.cancel()
	}
}

// post queues a frame for one node or, with an empty id, for all. It needs no
// lock of the engine's, and never waits.
func (c *Cluster) post(id string, limit int, frame ...[]byte) {
	c.links.mu.Lock()
	defer c.links.mu.Unlock()
	add := func(l *link) {
		if len(l.queue) >= limit {
			c.counters.dropped.Add(1)
			return
		}
		l.queue = resp.AppendCommand(l.queue, frame...)
		c.counters.sent.Add(1)
		signal(l.wake)
	}
	if id == "" {
		for _, l := range c.links.byID {
			add(l)
		}
	} else if l := c.links.byID[id]; l != nil {
		add(l)
	}
}

// spread leaves news to memberlist. A node's card takes the place of its last.
func (c *Cluster) spread(news layout.Gossip, encoded []byte) {
	var subject strings.Builder
	for _, card := range news.Cards {
		subject.WriteString(card.ID)
	}
	for _, span := range news.Claims {
		subject.WriteString(" " + span.Range.String())
	}
	c.mesh.Load().Broadcast(subject.String(), encoded)
}

// Relay takes a published message to every other node, replicas included.
func (c *Cluster) Relay(channel, message []byte) bool {
	if string(channel) == helloChannel {
		return false
	}
	c.post("", maxQueuedBytes, []byte(framePublish), channel, message)
	return true
}

// dropAll ends every link, so that relink introduces this node again.
func (ls *links) dropAll() {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.byID {
		l.cancel()
	}
	clear(ls.byID)
}

// hurry ends the wait of a link whose node has shown that it is up.
func (ls *links) hurry(id string) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l := ls.byID[id]; l != nil && l.down {
		signal(l.redial)
	}
}

// runLink is called without the lock.
func (c *Cluster) runLink(ctx context.Context, l *link) {
	var problem string
	for delay := minRedial; ; delay = min(2*delay, maxRedial) {
		peer, id, err := c.exchange(ctx, l.addr, kindLink)
		if err == nil && id != l.id {
			err = fmt.Errorf("node %s answers there", id)
		}
		if err == nil {
			if problem != "" {
				c.Log.Info("reached a node again", "id", l.id, "addr", l.addr)
			}
			delay, problem = minRedial, ""
			err = c.pump(ctx, l, peer)
		}
		if peer.close(); ctx.Err() != nil {
			return
		}
		if socketErr, ok := errors.AsType[*net.OpError](err); ok {
			err = socketErr.Err // without the local port, which differs each time
		}
		if err.Error() != problem {
			problem = err.Error()
			c.Log.Warn("no link to a node; retrying", "id", l.id, "addr", l.addr, "cause", err)
		}
		// The next exchange makes up for the gossip. Messages are sent at most once.
		c.links.mu.Lock()
		l.queue, l.down = nil, true
		c.links.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-l.redial:
		case <-time.After(delay):
		}
	}
}

// pump sends what is queued, each batch with a ping, until something fails.
func (c *Cluster) pump(ctx context.Context, l *link, peer *session) error {
	ticker := time.NewTicker(pingPeriod)
	defer ticker.Stop()
	var batch []byte
	for joinedAt := (time.Time{}); ; {
		if cap(batch) > maxIdleBuffer {
			batch = nil
		}
		c.links.mu.Lock()
		batch, l.queue = l.queue, batch[:0]
		c.links.mu.Unlock()
		batch = resp.AppendCommand(batch, framePing)
		pong, err := peer.roundTrip(batch)
		if err != nil {
			return err
		}
		now := time.Now()
		c.links.mu.Lock()
		l.down, l.heardAt, l.offset = false, now, pong.Int
		c.links.mu.Unlock()
		if now.Sub(joinedAt) > joinPeriod {
			joinedAt = now
			c.joinMesh(l)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-l.wake:
		case <-ticker.C:
		}
	}
}

// joinMesh brings back a node that answers, since memberlist never retries one
// that it has taken for dead.
func (c *Cluster) joinMesh(l *link) {
	m := c.mesh.Load()
	if slices.ContainsFunc(m.Members(), func(member mesh.Member) bool { return member.ID == l.id }) || l.joining.Swap(true) {
		return
	}
	c.jobs.Go(func() {
		defer l.joining.Store(false)
		if err := m.Join(l.id, l.id); err != nil {
			c.Log.Debug("joining a node's gossip failed", "addr", l.addr, "error", err)
		}
	})
}

// carrier takes memberlist's traffic to the node with an id.
type carrier struct{ *Cluster }

func (c carrier) SendPacket(id string, packet []byte) {
	c.post(id, 2*maxQueuedBytes, []byte(framePacket), packet)
}

func (c carrier) DialStream(id string, timeout time.Duration) (net.Conn, error) {
	var addr, self string
	c.locked(func() {
		if card := c.layout.Card(id); card != nil {
			addr, self = card.Addr(c.dialsTLS()), c.layout.Self().ID
		}
	})
	if addr == "" {
		return nil, errors.New("the node is not a member")
	}
	peer, err := c.dial(c.ctx, addr, timeout)
	if err != nil {
		return nil, err
	}
	if _, err := peer.ask(kindStream, []byte(self)); err != nil {
		peer.close()
		return nil, err
	}
	return peer, nil
}

package bus

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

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
	maxQueuedBytes      = 16 << 20
	maxQueuedWithGossip = 2 * maxQueuedBytes
	maxIdleBuffer       = 256 << 10
)

// What travels on a link, each as a command. Only a ping is answered, with the
// receiver's replication offset.
const (
	frameNews    = "NEWS"
	framePacket  = "PACKET"
	framePublish = "PUBLISH"
	framePing    = "PING"
)

// A link is the effort to stay connected to one node at one address.
type link struct {
	id, addr string
	cancel   context.CancelFunc
	wake     signal
	redial   signal
	joining  atomic.Bool

	// Guarded by the bus's lock.
	queue   []byte
	down    bool
	heardAt time.Time
	offset  int64
}

// LinkState is what a link knows of its node.
type LinkState struct {
	// Responsive means that the link is up, and that a ping was answered lately.
	Responsive bool
	HeardAt    time.Time
	// Offset is the replication offset in the last answer.
	Offset int64
}

// Link returns the state of the link to a node, which is zero if there is none.
func (b *Bus) Link(id string) LinkState {
	b.mu.Lock()
	defer b.mu.Unlock()
	l := b.links[id]
	if l == nil {
		return LinkState{}
	}
	return LinkState{!l.down && time.Since(l.heardAt) < maxSilence, l.heardAt, l.offset}
}

// SetPeers keeps a link to each of these addresses, which are by node id, and
// ends the others. It reports whether any is new.
func (b *Bus) SetPeers(addrs map[string]string) (added bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.links
	b.links = make(map[string]*link, len(addrs))
	for id, addr := range addrs {
		if l := old[id]; l != nil && l.addr == addr {
			b.links[id] = l
			delete(old, id)
		} else {
			b.links[id], added = b.startLink(id, addr), true
		}
	}
	for _, l := range old {
		l.cancel()
	}
	return added
}

func (b *Bus) startLink(id, addr string) *link {
	ctx, cancel := context.WithCancel(b.ctx)
	l := &link{id: id, addr: addr, cancel: cancel, wake: make(signal, 1), redial: make(signal, 1), heardAt: time.Now()}
	if ctx.Err() == nil {
		b.jobs.Go(func() { b.runLink(ctx, l) })
	}
	return l
}

// Announce sends news to every node, and leaves it to memberlist as well.
func (b *Bus) Announce(news layout.Gossip) {
	encoded := news.Encode()
	b.post("", maxQueuedWithGossip, []byte(frameNews), encoded)
	b.spread(news, encoded)
}

// Publish sends a client's message to every node, at most once.
func (b *Bus) Publish(channel, message []byte) {
	b.post("", maxQueuedBytes, []byte(framePublish), channel, message)
}

// post queues a frame for one node or, with an empty id, for all. It never waits.
func (b *Bus) post(id string, limit int, frame ...[]byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	add := func(l *link) {
		if len(l.queue) >= limit {
			b.dropped.Add(1)
			return
		}
		l.queue = resp.AppendCommand(l.queue, frame...)
		b.sent.Add(1)
		l.wake.raise()
	}
	if id == "" {
		for _, l := range b.links {
			add(l)
		}
	} else if l := b.links[id]; l != nil {
		add(l)
	}
}

// hurry ends the wait of a link whose node has shown that it is up.
func (b *Bus) hurry(id string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if l := b.links[id]; l != nil && l.down {
		l.redial.raise()
	}
}

// runLink connects, and connects again after each failure, until ctx ends.
func (b *Bus) runLink(ctx context.Context, l *link) {
	var problem string
	for delay := minRedial; ; delay = min(2*delay, maxRedial) {
		peer, id, err := b.exchange(ctx, l.addr, KindLink)
		if err == nil && id != l.id {
			err = fmt.Errorf("node %s answers there", id)
		}
		if err == nil {
			if problem != "" {
				b.log.Info("reached a node again", "id", l.id, "addr", l.addr)
			}
			delay, problem = minRedial, ""
			err = b.pump(ctx, l, peer)
		}
		if peer.Close(); ctx.Err() != nil {
			return
		}
		if socketErr, ok := errors.AsType[*net.OpError](err); ok {
			err = socketErr.Err // without the local port, which differs each time
		}
		if err.Error() != problem {
			problem = err.Error()
			b.log.Warn("no link to a node; retrying", "id", l.id, "addr", l.addr, "cause", err)
		}
		// The next exchange makes up for the gossip. Messages are sent at most once.
		b.mu.Lock()
		l.queue, l.down = nil, true
		b.mu.Unlock()
		select {
		case <-ctx.Done():
			return
		case <-l.redial:
		case <-time.After(delay):
		}
	}
}

// pump sends what is queued, each batch with a ping, until something fails.
func (b *Bus) pump(ctx context.Context, l *link, peer *Conn) error {
	ticker := time.NewTicker(pingPeriod)
	defer ticker.Stop()
	var batch []byte
	for joinedAt := (time.Time{}); ; {
		if cap(batch) > maxIdleBuffer {
			batch = nil
		}
		b.mu.Lock()
		batch, l.queue = l.queue, batch[:0]
		b.mu.Unlock()
		batch = resp.AppendCommand(batch, framePing)
		pong, err := peer.roundTrip(batch)
		if err != nil {
			return err
		}
		now := time.Now()
		b.mu.Lock()
		l.down, l.heardAt, l.offset = false, now, pong.Int
		b.mu.Unlock()
		if now.Sub(joinedAt) > joinPeriod {
			joinedAt = now
			b.joinMesh(l)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-l.wake:
		case <-ticker.C:
		}
	}
}

// A signal wakes a link's goroutine. Several that come before it looks count as one.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

package link

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const maxPeerLinks = 4096

// Peers holds one link to each other sentinel, shared by all groups. A link
// starts when it is first used, and ends after a minute without use.
type Peers struct {
	ctx     context.Context
	network *Network
	events  PeerEvents
	login   atomic.Pointer[Login]
	running sync.WaitGroup

	mu    sync.Mutex
	links map[string]*peer
}

// PeerEvents are called from the links' goroutines, and may block.
type PeerEvents struct {
	// Changed is called when a peer's identity or reachability does.
	Changed func()
	// DownReply delivers a Redis Sentinel's reply to a DownQuery.
	DownReply func(groupName string, answer wire.DownReply)
}

// NewPeers returns an empty set of links, which last until ctx ends.
func (nw *Network) NewPeers(ctx context.Context, login *Login, events PeerEvents) *Peers {
	ps := &Peers{ctx: ctx, network: nw, events: events, links: make(map[string]*peer)}
	ps.login.Store(login)
	return ps
}

// Wait returns once the context has ended and the links have closed.
func (ps *Peers) Wait() { ps.running.Wait() }

// SetLogin makes every link reconnect with login, if it is for another account.
func (ps *Peers) SetLogin(login *Login) { ps.login.Store(login) }

// with runs use on the link to addr, under the lock that guards its status and outbox.
func (ps *Peers) with(addr string, use func(*peer)) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.links[addr]
	if p == nil {
		if len(ps.links) >= maxPeerLinks || ps.ctx.Err() != nil {
			return
		}
		p = &peer{all: ps, addr: addr, wake: make(chan struct{}, 1)}
		p.status.SilentSince = time.Now()
		ps.links[addr] = p
		ps.running.Go(p.run)
	}
	p.used = true
	use(p)
}

func (ps *Peers) post(addr string, fill func(*outbox)) {
	ps.with(addr, func(p *peer) {
		fill(&p.outbox)
		replace(p.wake, struct{}{})
	})
}

// Status describes the link to addr.
func (ps *Peers) Status(addr string) (status wire.PeerLink) {
	ps.with(addr, func(p *peer) { status = p.status })
	return status
}

// Pickets maps the id of each Picket sentinel that answers to its address.
func (ps *Peers) Pickets() map[string]string {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	found := make(map[string]string)
	for addr, p := range ps.links {
		if s := p.status; s.Reachable && !s.Stock && s.ID != ps.network.ID {
			found[s.ID] = addr
		}
	}
	return found
}

// SendState sends a peer state. It replaces one about the same group that is still waiting.
func (ps *Peers) SendState(addr string, peerState wire.PeerState) {
	ps.post(addr, func(o *outbox) {
		peerState.WantsReply = peerState.WantsReply || o.states[peerState.Group].WantsReply
		put(&o.states, peerState.Group, peerState)
	})
}

// SendDownQuery sends IS-MASTER-DOWN-BY-ADDR to a Redis Sentinel.
func (ps *Peers) SendDownQuery(groupName string, query wire.DownQuery) {
	ps.post(query.To, func(o *outbox) { put(&o.queries, groupName, query) })
}

// Hello publishes a hello to a Redis Sentinel.
func (ps *Peers) Hello(addr string, hello wire.Hello) {
	ps.post(addr, func(o *outbox) { put(&o.hellos, hello.Group, hello) })
}

// SendPacket sends a gossip packet, or drops it if too many are waiting.
func (ps *Peers) SendPacket(addr string, packet []byte) {
	ps.post(addr, func(o *outbox) {
		if len(o.packets) < maxPackets {
			o.packets = append(o.packets, packet)
		}
	})
}

func put[V any](m *map[string]V, key string, v V) {
	if *m == nil {
		*m = make(map[string]V)
	}
	(*m)[key] = v
}

// DialStream opens a connection for a gossip exchange that needs one of its own.
func (ps *Peers) DialStream(addr string, timeout time.Duration) (net.Conn, error) {
	s, err := ps.network.open(ps.ctx, addr, ps.login.Load(), "gossip")
	if err != nil {
		return nil, err
	}
	// The peer sends nothing after its +OK until we do, so the session has buffered none of the stream.
	replies, err := s.do([]any{"SENTINEL", "GOSSIP", "STREAM"})
	if err == nil {
		err = replies[0].Err()
	}
	if err == nil {
		err = s.socket.SetDeadline(time.Now().Add(timeout))
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("opening a gossip stream to %s: %w", addr, err)
	}
	return stream{s.socket, s}, nil
}

type stream struct {
	net.Conn
	session *session
}

func (s stream) Close() error {
	s.session.close()
	return nil
}

package bus

import (
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/mesh"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// This file runs memberlist over the links. Its members are addressed by their ids.

// startMesh replaces any earlier one.
func (b *Bus) startMesh(id string) error {
	next, err := mesh.New(mesh.Config{ID: id, Addr: id, Carrier: carrier{b}, Delegate: delegate{b}, Logger: b.log})
	if err != nil {
		return err
	}
	if old := b.mesh.Swap(next); old != nil {
		old.Close()
	}
	return nil
}

// Alive returns the ids of the other nodes that memberlist does not take for dead.
func (b *Bus) Alive() map[string]bool {
	alive := map[string]bool{}
	for _, member := range b.mesh.Load().Members() {
		alive[member.ID] = true
	}
	return alive
}

// Spread leaves news to memberlist. A node's card takes the place of its last.
func (b *Bus) Spread(news layout.Gossip) { b.spread(news, news.Encode()) }

func (b *Bus) spread(news layout.Gossip, encoded []byte) {
	var subject strings.Builder
	for _, card := range news.Cards {
		subject.WriteString(card.ID)
	}
	for _, span := range news.Claims {
		subject.WriteString(" " + span.Range.String())
	}
	b.mesh.Load().Broadcast(subject.String(), encoded)
}

// joinMesh brings back a node that answers, since memberlist never retries one
// that it has taken for dead.
func (b *Bus) joinMesh(l *link) {
	m := b.mesh.Load()
	if slices.ContainsFunc(m.Members(), func(member mesh.Member) bool { return member.ID == l.id }) || l.joining.Swap(true) {
		return
	}
	b.jobs.Go(func() {
		defer l.joining.Store(false)
		if err := m.Join(l.id, l.id); err != nil {
			b.log.Debug("joining a node's gossip failed", "addr", l.addr, "error", err)
		}
	})
}

// carrier takes memberlist's traffic to the node with an id.
type carrier struct{ *Bus }

func (c carrier) SendPacket(id string, packet []byte) {
	c.post(id, maxQueuedWithGossip, []byte(framePacket), packet)
}

func (c carrier) DialStream(id string, timeout time.Duration) (net.Conn, error) {
	addr, member := c.node.Locate(id)
	if !member {
		return nil, errors.New("the node is not a member")
	}
	c.mu.Lock()
	self := c.self
	c.mu.Unlock()
	peer, err := c.Dial(c.ctx, addr, timeout)
	if err != nil {
		return nil, err
	}
	if _, err := peer.ask(KindStream, []byte(self)); err != nil {
		peer.Close()
		return nil, err
	}
	return peer, nil
}

// delegate is this node's side of memberlist.
type delegate struct{ *Bus }

func (d delegate) Receive(message []byte) { d.hear(message) }
func (d delegate) Merge(state []byte)     { d.hear(state) }
func (d delegate) State() []byte          { return d.node.Whole(nil).Encode() }

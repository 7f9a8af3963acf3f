// Package mesh runs memberlist over a server's own port, so that gossip
// inherits its authentication and TLS and needs no firewall rule of its own.
//
// The caller supplies a Carrier for what goes out, and passes what comes in to
// Mesh.Packet and Mesh.Stream. memberlist never retries a member that it has
// declared dead, so the caller keeps calling Mesh.Join for those it can reach.
package mesh

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"log/slog"
	"net"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	// MaxBroadcastBytes is the most that Broadcast takes. Packets travel over
	// TCP, so no MTU limits them.
	MaxBroadcastBytes = packetBytes - 1024
	packetBytes       = 32 << 10
	maxBroadcasts     = 1 << 14
	updateTimeout     = 200 * time.Millisecond
)

// Carrier moves bytes to the member at a real address.
type Carrier interface {
	// SendPacket must not wait, and may drop the packet.
	SendPacket(addr string, packet []byte)
	DialStream(addr string, timeout time.Duration) (net.Conn, error)
}

// Delegate is the caller's side of the gossip. Its methods must return quickly,
// and must copy what they keep.
type Delegate interface {
	// Receive gets a broadcast. Passing it on is the delegate's choice.
	Receive(message []byte)
	// State and Merge are the full exchange at a join, and at intervals.
	State() []byte
	Merge(state []byte)
}

// Config describes one member.
type Config struct {
	// ID names the member for good, wherever it moves.
	ID string
	// Addr is where others can reach it, if it knows; see also SetAddr.
	Addr     string
	Carrier  Carrier
	Delegate Delegate
	Logger   *slog.Logger
}

// Member is a live member, other than this one.
type Member struct{ ID, Addr string }

// Mesh is one member's view of the others.
type Mesh struct {
	id         string
	transport  *transport
	list       *memberlist.Memberlist
	broadcasts memberlist.TransmitLimitedQueue
	delegate   Delegate
	directory  *directory
}

// New starts a mesh of one.
func New(c Config) (*Mesh, error) {
	m := &Mesh{id: c.ID, delegate: c.Delegate, directory: newDirectory(c.ID, c.Addr)}
	m.transport = newTransport(c.ID, c.Carrier, m.directory)
	config := memberlist.DefaultLANConfig()
	config.Name, config.Transport, config.Delegate, config.Events = c.ID, m.transport, hooks{m}, m.directory
	config.UDPBufferSize, config.EnableCompression, config.DisableTcpPings = packetBytes, false, true
	config.GossipInterval, config.PushPullInterval, config.TCPTimeout = 100*time.Millisecond, 15*time.Second, 3*time.Second
	config.Logger = log.New(logWriter{c.Logger}, "", 0)
	m.broadcasts.RetransmitMult = config.RetransmitMult
	m.broadcasts.NumNodes = m.directory.size
	var err error
	if m.list, err = memberlist.Create(config); err != nil {
		return nil, fmt.Errorf("starting gossip: %w", err)
	}
	return m, nil
}

// Close stops gossiping. The others notice by themselves.
func (m *Mesh) Close() { _ = m.list.Shutdown() }

// Join exchanges state with the member id at addr. It waits for the network.
func (m *Mesh) Join(id, addr string) error {
	m.directory.learn(id, addr, true)
	_, err := m.list.Join([]string{id + "/" + alias(id).String()})
	return err
}

// SetAddr changes the address that this member advertises. It may wait briefly.
func (m *Mesh) SetAddr(addr string) {
	if m.directory.setOwn(addr) {
		_ = m.list.UpdateNode(updateTimeout) // it goes on spreading after a timeout
	}
}

// Members lists the others that are alive or only suspected. It says nothing
// of majorities: each side of a partition takes itself for everyone.
func (m *Mesh) Members() []Member { return m.directory.members() }

// Broadcast spreads message, best effort, in place of any that waits under the
// same key. It drops a message above MaxBroadcastBytes, or with nobody to hear it.
func (m *Mesh) Broadcast(key string, message []byte) {
	if len(message) <= MaxBroadcastBytes && m.directory.size() > 1 && m.broadcasts.NumQueued() < maxBroadcasts {
		m.broadcasts.QueueBroadcast(broadcast{key, message})
	}
}

// Packet takes a packet that the member id, at addr, gave to its Carrier.
func (m *Mesh) Packet(id, addr string, packet []byte) {
	m.directory.learn(id, addr, false)
	m.transport.receive(id, bytes.Clone(packet))
}

// Stream takes a connection that a member's Carrier dialled, and closes it in the end.
func (m *Mesh) Stream(conn net.Conn) { m.transport.accept(conn) }

type broadcast struct {
	key     string
	message []byte
}

func (b broadcast) Name() string                          { return b.key }
func (b broadcast) Message() []byte                       { return b.message }
func (b broadcast) Invalidates(memberlist.Broadcast) bool { return false }
func (b broadcast) Finished()                             {}

type hooks struct{ *Mesh }

func (h hooks) NodeMeta(limit int) []byte {
	if addr := h.directory.ownAddr(); len(addr) <= limit {
		return []byte(addr)
	}
	return nil
}

func (h hooks) NotifyMsg(message []byte)              { h.delegate.Receive(message) }
func (h hooks) LocalState(bool) []byte                { return h.delegate.State() }
func (h hooks) MergeRemoteState(state []byte, _ bool) { h.delegate.Merge(state) }
func (h hooks) GetBroadcasts(overhead, limit int) [][]byte {
	return h.broadcasts.GetBroadcasts(overhead, limit)
}

// logWriter files memberlist's lines as debugging: they name aliases, not
// addresses, and the caller reports what matters in its own words.
type logWriter struct{ logger *slog.Logger }

func (w logWriter) Write(line []byte) (int, error) {
	if w.logger.Enabled(context.Background(), slog.LevelDebug) {
		_, text, _ := bytes.Cut(bytes.TrimSpace(line), []byte("] "))
		w.logger.Debug(string(text))
	}
	return len(line), nil
}

// Package bus holds a cluster node's connections to the other nodes. It decides
// nothing: whom to link to, whom to trust and what to say are up to its [Node].
//
// Unlike Redis's cluster bus it has no port of its own. A node dials another as
// a client does, and sends PICKET GOSSIP (conn.go). It keeps one link to every
// other node (link.go), which only sends; the other end reads it (serve.go). A
// change goes over the links at once, and memberlist, which they also carry,
// takes it round a broken one (mesh.go).
//
// The caller's duties:
//
//  1. Call [Bus.Reset] with the node's id before anything else.
//  2. Call [Bus.SetPeers] after every change of the members.
//  3. Pass the connections that it admits to [Bus.AcceptLink] and [Bus.AcceptStream].
//  4. Hold no lock that its Node takes when it calls [Bus.Dial], [Bus.Meet] or
//     [Bus.Close]. The other methods neither wait for the network nor call the Node.
package bus

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/picket-ha/picket/internal/mesh"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// Node is the side of a cluster node that decides. The bus calls it from many
// goroutines, and holds no lock when it does.
type Node interface {
	// DialConfig says how to connect to another node now.
	DialConfig() DialConfig
	// Locate returns the address of a member.
	Locate(id string) (addr string, member bool)
	// Whole returns all that the node knows. If that is for a connection that the
	// node has made, local is its own end of it, and otherwise nil.
	Whole(local net.Addr) layout.Gossip
	// Answered takes another node's answer to ours, after CLUSTER MEET or on a new link.
	Answered(ours, theirs layout.Gossip, meeting bool)
	// Hear takes any other gossip. It is well formed, but may come from a stranger.
	Hear(layout.Gossip)
	// Deliver takes a message that was published on another node.
	Deliver(channel, message []byte)
	// Offset returns the replication offset, unless the node is closing.
	Offset() (offset int64, ok bool)
}

// Bus is one node's connections to the others.
type Bus struct {
	node Node
	log  *slog.Logger
	mesh atomic.Pointer[mesh.Mesh]

	sent, received, dropped atomic.Int64

	mu      sync.Mutex
	self    string
	links   map[string]*link        // by the id of the node that each leads to
	inbound map[*server.Conn]string // other nodes' links, with their ids

	ctx    context.Context
	cancel context.CancelFunc
	jobs   sync.WaitGroup
}

// New returns a bus without links. Those that it makes end with ctx.
func New(ctx context.Context, node Node, log *slog.Logger) *Bus {
	b := &Bus{node: node, log: log, inbound: map[*server.Conn]string{}}
	b.ctx, b.cancel = context.WithCancel(ctx)
	return b
}

// Reset ends the node's links and starts memberlist afresh under an id, so that
// the next SetPeers introduces the node again. After an error the links still work.
func (b *Bus) Reset(id string) error {
	b.mu.Lock()
	for _, l := range b.links {
		l.cancel()
	}
	b.self, b.links = id, nil
	b.mu.Unlock()
	return b.startMesh(id)
}

// Close ends the node's links, and waits for them.
func (b *Bus) Close() {
	b.mu.Lock()
	b.cancel() // under the lock, so that SetPeers starts no link from here on
	b.mu.Unlock()
	if m := b.mesh.Load(); m != nil {
		m.Close()
	}
	b.jobs.Wait()
}

// Frames counts what has been queued for other nodes, received from them, and
// dropped because a queue was full.
func (b *Bus) Frames() (sent, received, dropped int64) {
	return b.sent.Load(), b.received.Load(), b.dropped.Load()
}

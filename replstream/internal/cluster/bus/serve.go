package bus

import (
	"maps"
	"math"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// This file is the receiving end of other nodes' connections.

const maxFramesAtOnce = 256

// AcceptLink reads the link of the node with an id from a client's connection,
// once the running command has replied. patience is that node's wait for a pong.
func (b *Bus) AcceptLink(client *server.Conn, id string, patience time.Duration) {
	b.hurry(id)
	client.SetKind(server.KindPeer)
	client.Takeover(func(conn net.Conn) { b.serveLink(client, conn, id, patience+pingPeriod) })
}

// AcceptStream gives a client's connection to memberlist, once the running command has replied.
func (b *Bus) AcceptStream(client *server.Conn) {
	client.SetKind(server.KindPeer)
	client.Takeover(func(conn net.Conn) {
		b.mesh.Load().Stream(conn)
		_ = client.Wait(nil, time.Minute) // memberlist closes it much sooner
	})
}

// DropStrangers ends the links that come from nodes which are no longer members.
func (b *Bus) DropStrangers(isMember func(id string) bool) {
	b.mu.Lock()
	inbound := maps.Clone(b.inbound)
	b.mu.Unlock()
	for client, id := range inbound {
		if !isMember(id) {
			client.Kill()
		}
	}
}

// serveLink takes frames until the link fails.
func (b *Bus) serveLink(client *server.Conn, conn net.Conn, id string, patience time.Duration) {
	b.mu.Lock()
	b.inbound[client] = id
	b.mu.Unlock()
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.inbound, client)
	}()
	// Asked only now, so that a node that is forgotten later is found by DropStrangers.
	if _, member := b.node.Locate(id); !member {
		return
	}
	// The sender has enforced its own limit on what is published.
	in := resp.NewReader(conn, resp.Limits{MaxBulkBytes: math.MaxInt32, MaxRequestBytes: math.MaxInt32})
	for {
		_ = conn.SetDeadline(time.Now().Add(patience)) // fails only on a closed socket
		frames, err := in.ReadBatch(maxFramesAtOnce)
		for i := 0; i < len(frames) && err == nil; i++ {
			err = b.takeFrame(conn, id, frames[i].Args)
		}
		if err != nil {
			b.log.Debug("a node's link has ended", "id", id, "cause", err)
			return
		}
	}
}

func (b *Bus) takeFrame(conn net.Conn, id string, frame [][]byte) error {
	switch kind := string(frame[0]); {
	case kind == framePing:
		var pong resp.Writer
		if offset, ok := b.node.Offset(); ok {
			pong.Int(offset)
		}
		_, err := conn.Write(pong.Buf)
		return err
	case kind == frameNews && len(frame) == 2:
		b.hear(frame[1])
	case kind == framePacket && len(frame) == 2:
		b.mesh.Load().Packet(id, id, frame[1])
	case kind == framePublish && len(frame) == 3:
		b.node.Deliver(frame[1], frame[2])
	}
	b.received.Add(1)
	return nil // any other frame is a later release's
}

func (b *Bus) hear(encoded []byte) {
	g, err := layout.ParseGossip(encoded)
	if err != nil {
		b.log.Debug("ignoring gossip", "error", err)
		return
	}
	b.node.Hear(g)
}

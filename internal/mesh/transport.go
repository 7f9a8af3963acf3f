package mesh

import (
	"bytes"
	"errors"
	"net"
	"time"

	"github.com/hashicorp/memberlist"
)

const (
	queuedPackets = 1024
	queuedStreams = 64
)

var errNoRoute = errors.New("the member's address is not known")

// transport is a memberlist.Transport on top of a Carrier.
type transport struct {
	self      string
	carrier   Carrier
	directory *directory
	packets   chan *memberlist.Packet
	streams   chan net.Conn
}

func newTransport(self string, carrier Carrier, d *directory) *transport {
	return &transport{
		self: self, carrier: carrier, directory: d,
		packets: make(chan *memberlist.Packet, queuedPackets), streams: make(chan net.Conn, queuedStreams),
	}
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	own := alias(t.self)
	return own.Addr().AsSlice(), int(own.Port()), nil
}

// WriteTo never fails: an error would end the probe, and the member would never be suspected.
func (t *transport) WriteTo(packet []byte, to string) (time.Time, error) {
	if addr := t.directory.route(to); addr != "" {
		t.carrier.SendPacket(addr, bytes.Clone(packet))
	}
	return time.Now(), nil
}

func (t *transport) DialTimeout(to string, timeout time.Duration) (net.Conn, error) {
	addr := t.directory.route(to)
	if addr == "" {
		return nil, errNoRoute
	}
	return t.carrier.DialStream(addr, timeout)
}

func (t *transport) PacketCh() <-chan *memberlist.Packet { return t.packets }
func (t *transport) StreamCh() <-chan net.Conn           { return t.streams }
func (t *transport) Shutdown() error                     { return nil }

func (t *transport) receive(from string, packet []byte) {
	if len(packet) == 0 {
		return
	}
	select {
	case t.packets <- &memberlist.Packet{Buf: packet, From: net.UDPAddrFromAddrPort(alias(from)), Timestamp: time.Now()}:
	default:
	}
}

func (t *transport) accept(conn net.Conn) {
	select {
	case t.streams <- conn:
	default:
		conn.Close()
	}
}

package fleettest

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// A Link describes a slow network path. Both limits apply in each direction.
type Link struct {
	Delay          time.Duration
	BytesPerSecond int // zero means no limit
	// Swap, if set, replaces text in each piece that is read. A text that spans two pieces stays.
	Swap *strings.Replacer
}

// A Proxy passes TCP connections on to a process over a slow link.
type Proxy struct {
	Port int

	link   Link
	host   *Host
	target string

	mu       sync.Mutex
	accepted []time.Time
}

// NewProxy starts a proxy on the target's host, so that only the port differs.
func NewProxy(target *Process, link Link) *Proxy {
	t := target.lab.T
	t.Helper()
	ln := target.Host.Listen()
	p := &Proxy{Port: ln.Addr().(*net.TCPAddr).Port, link: link, host: target.Host, target: target.Addr()}
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(func() { cancel(); ln.Close() })
	go func() {
		for {
			conn, err := ln.Accept()
			if err != nil {
				return
			}
			p.mu.Lock()
			p.accepted = append(p.accepted, time.Now())
			p.mu.Unlock()
			go p.serve(ctx, conn)
		}
	}()
	return p
}

// Addr returns the address that the proxy listens on.
func (p *Proxy) Addr() string { return p.host.Addr(p.Port) }

// AcceptedBefore returns how many connections the proxy had had by then.
func (p *Proxy) AcceptedBefore(then time.Time) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	count, _ := slices.BinarySearchFunc(p.accepted, then, time.Time.Compare)
	return count
}

const proxyChunkBytes = 16 << 10

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	defer client.Close()
	server, err := p.host.Dial(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()
	if p.link.BytesPerSecond > 0 {
		// A large socket buffer would hide the slow link from the server.
		_ = server.(*net.TCPConn).SetReadBuffer(4 * proxyChunkBytes)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { defer cancel(); p.carry(ctx, server, client) }()
	go func() { defer cancel(); p.carry(ctx, client, server) }()
	<-ctx.Done()
}

// carry reads ahead of its writes, so that the delay does not limit throughput.
func (p *Proxy) carry(ctx context.Context, to, from net.Conn) {
	type chunk struct {
		data []byte
		due  time.Time
	}
	inFlight := make(chan chunk, 256)
	go func() {
		defer close(inFlight)
		buf := make([]byte, proxyChunkBytes)
		for {
			n, err := from.Read(buf)
			if err != nil {
				return
			}
			if rate := p.link.BytesPerSecond; rate > 0 {
				time.Sleep(time.Duration(n) * time.Second / time.Duration(rate))
			}
			data := string(buf[:n])
			if p.link.Swap != nil {
				data = p.link.Swap.Replace(data)
			}
			select {
			case inFlight <- chunk{[]byte(data), time.Now().Add(p.link.Delay)}:
			case <-ctx.Done():
				return
			}
		}
	}()
	for c := range inFlight {
		time.Sleep(time.Until(c.due))
		if _, err := to.Write(c.data); err != nil {
			return
		}
	}
}

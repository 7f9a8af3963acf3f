package demo

import (
	"context"
	"errors"
	"net"
	"slices"
	"syscall"

	"github.com/picket-ha/picket/internal/respclient"
)

// These are where clients, and the other commands, look when they are told nothing.
const (
	proxyPort         = 6379
	firstSentinelPort = 26379
	firstNodePort     = 7001 // macOS has a server of its own on 7000
	dashboardPort     = 9355
)

// ports hands out the well-known ports that are free.
type ports struct {
	random bool
	// taken lists those that were not.
	taken []int
}

// choose returns the port if it is free, or else 0, for which the kernel picks one.
func (p *ports) choose(ctx context.Context, wellKnown int) int {
	if p.random || slices.Contains(p.taken, wellKnown) {
		return 0
	}
	if !isFree(ctx, wellKnown) {
		p.taken = append(p.taken, wellKnown)
		return 0
	}
	return wellKnown
}

// concrete is choose for a setting in which 0 means off.
func (p *ports) concrete(ctx context.Context, wellKnown int) (int, error) {
	return tryListening(p.choose(ctx, wellKnown))
}

// open gives m a port and starts it, again if someone takes a port between its choice and its use.
func (p *ports) open(ctx context.Context, m *member, wellKnown int, start func() error) (err error) {
	const tries = 10
	for range tries {
		m.port = p.choose(ctx, wellKnown)
		if err = start(); !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return err
}

// isFree dials first. Listening alone can succeed on macOS beside a server on all
// addresses, and the demo would then take that server's local clients.
func isFree(ctx context.Context, port int) bool {
	conn, err := respclient.Dialer{}.Dial(ctx, loopback(port))
	if err == nil {
		conn.Close()
		return false
	}
	_, err = tryListening(port)
	return err == nil
}

func tryListening(port int) (int, error) {
	listener, err := net.Listen("tcp", loopback(port))
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}

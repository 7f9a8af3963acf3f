package link

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/quickio"
	"github.com/picket-ha/picket/internal/tlsconf"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// connectTimeout is short so that a healed partition is noticed at the next
// dial, and not at the kernel's next retransmission.
const connectTimeout = 600 * time.Millisecond

// Network is what all of a sentinel's links share.
type Network struct {
	// ID is the sentinel's own.
	ID       string
	Resolver *Resolver
	// TLS returns nil for plain connections.
	TLS func() *tls.Config
	// Source is the local IP to dial from, or nil.
	Source net.IP
	// Announce gives the address at which others reach this sentinel, given
	// the local IP of a connection.
	Announce func(localIP string) string
}

// tlsError is a failed handshake, as opposed to a peer that is not there.
type tlsError struct{ error }

func (e tlsError) Unwrap() error { return e.error }

func (nw *Network) dial(ctx context.Context, addr string, timeout time.Duration) (conn net.Conn, ip string, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	host, port := wire.SplitAddr(addr)
	if ip, err = nw.Resolver.Lookup(ctx, host); err != nil {
		return nil, "", err
	}
	dialer := net.Dialer{Timeout: max(connectTimeout, timeout/4)}
	if nw.Source != nil {
		dialer.LocalAddr = &net.TCPAddr{IP: nw.Source}
	}
	if conn, err = dialer.DialContext(ctx, "tcp", wire.JoinAddr(ip, port)); err != nil {
		return nil, "", err
	}
	// Without this the kernel would go on delivering an order that we gave up
	// on, whenever the partition heals.
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	conn = quickio.Wrap(conn)
	config := nw.TLS()
	if config == nil {
		return conn, ip, nil
	}
	secured, err := tlsconf.Handshake(ctx, conn, config, host)
	if err != nil {
		if ctx.Err() == nil && !isClosed(err) {
			err = tlsError{err}
		}
		return nil, "", err
	}
	return secured, ip, nil
}

// describe names the cause of a failure in words that stay the same from try
// to try. authCode is the problem that a rejected login is.
func describe(err error, authCode string) wire.Fault {
	text := err.Error()
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op != "remote error" {
		text = op.Err.Error()
	}
	_, handshake := errors.AsType[tlsError](err)
	switch {
	case handshake || strings.Contains(text, "tls: "):
		// An expired certificate's error also gives the present time.
		text, _, _ = strings.Cut(text, ": current time")
		return wire.Fault{Code: view.ProblemTLS, Text: "the TLS handshake fails: " + text}
	case hasCode(err, "NOAUTH", "WRONGPASS", "DENIED") || strings.Contains(text, "invalid password"):
		return wire.Fault{Code: authCode, Text: "the login is rejected: " + text}
	case hasCode(err, "NOPERM"):
		return wire.Fault{Code: view.ProblemACL, Text: text}
	case hasCode(err, "MISCONF"):
		return wire.Fault{Code: view.ProblemMisconf, Text: "it cannot save, and refuses writes: " + text}
	case errors.Is(err, syscall.ECONNREFUSED):
		text = "connection refused"
	case isTimeout(err):
		text = "timed out"
	case isClosed(err):
		text = "connection closed"
	}
	return wire.Fault{Text: text}
}

package link

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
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

// dial also returns the IP that the host of addr stood for.
func (nw *Network) dial(ctx context.Context, addr string, login *Login) (conn net.Conn, ip string, err error) {
	conn, err = respclient.Dialer{
		TLS: nw.TLS(), Timeout: login.patience(), ConnectTimeout: max(connectTimeout, login.timeout()/4),
		DiscardUnsent: true, QuickIO: true,
		Route: func(ctx context.Context, addr string) (_ string, _ net.IP, err error) {
			host, port := wire.SplitAddr(addr)
			ip, err = nw.Resolver.Lookup(ctx, host)
			return wire.JoinAddr(ip, port), nw.Source, err
		},
	}.Dial(ctx, addr)
	return conn, ip, err
}

// describe names the cause of a failure in words that stay the same from try
// to try. authCode is the problem that a rejected login is.
func describe(err error, authCode string) wire.Fault {
	text := err.Error()
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op != "remote error" {
		text = op.Err.Error()
	}
	// A peer that is silent or hangs up is not there, even in the midst of a handshake.
	absent := respclient.IsClosed(err) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled)
	handshake := errors.As(err, new(respclient.HandshakeError)) && !absent
	switch {
	case handshake || strings.Contains(text, "tls: "):
		// An expired certificate's error also gives the present time.
		text, _, _ = strings.Cut(text, ": current time")
		return wire.Fault{Code: view.ProblemTLS, Text: "the TLS handshake fails: " + text}
	case respclient.HasCode(err, "NOAUTH", "WRONGPASS", "DENIED") || strings.Contains(text, "invalid password"):
		return wire.Fault{Code: authCode, Text: "the login is rejected: " + text}
	case respclient.HasCode(err, "NOPERM"):
		return wire.Fault{Code: view.ProblemACL, Text: text}
	case respclient.HasCode(err, "MISCONF"):
		return wire.Fault{Code: view.ProblemMisconf, Text: "it cannot save, and refuses writes: " + text}
	case respclient.IsRefused(err):
		text = "connection refused"
	case respclient.IsTimeout(err):
		text = "timed out"
	case respclient.IsClosed(err):
		text = "connection closed"
	}
	return wire.Fault{Text: text}
}

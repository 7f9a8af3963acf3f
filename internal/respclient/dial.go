// Package respclient is how one process reaches another: the one dial, TLS
// handshake, login and reading of errors.
//
// Nothing here redials or retries. A new connection may lead to a new process,
// and a command that is sent again may act twice, so the caller has to decide.
//
// [Dialer.Connect] suits a caller that asks one thing at a time. One that
// pipelines its login, or frames replies itself, takes the socket from
// [Dialer.Dial] and the command from [AuthCommand].
package respclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/quickio"
)

// DefaultTimeout bounds each dial and each reply, unless a Dialer says otherwise.
const DefaultTimeout = 2 * time.Second

// Dialer says how to reach a server and log in to it. The zero value makes
// plain connections, with no login.
type Dialer struct {
	User, Password string
	// Renamed maps a command, in upper case, to its name on the server.
	Renamed map[string]string
	// TLS is nil for plain connections. Its ServerName defaults to the host dialled.
	TLS *tls.Config
	// Timeout bounds a whole dial, from the lookup to the handshake, and each
	// command of a Conn. Zero is DefaultTimeout.
	Timeout time.Duration
	// ConnectTimeout, if set, is a shorter bound on the TCP connection alone.
	ConnectTimeout time.Duration
	// Route, if set, chooses where a connection to addr really goes, and the
	// local IP that it comes from, which may be nil. The server's certificate
	// must still name the host of addr.
	Route func(ctx context.Context, addr string) (to string, from net.IP, err error)
	// DiscardUnsent has Close drop what the kernel has not delivered. Otherwise a
	// command that the caller gave up on arrives whenever a partition heals.
	DiscardUnsent bool
	// QuickIO makes small exchanges cheaper, on the terms of [quickio.Wrap].
	QuickIO bool
}

// HandshakeError is a failed TLS handshake, as opposed to a failed connection.
type HandshakeError struct{ Err error }

func (e HandshakeError) Error() string { return e.Err.Error() }
func (e HandshakeError) Unwrap() error { return e.Err }

// Dial returns a connection on which no command has been sent. It looks the
// host up anew each time, since a name may have moved. ctx bounds only the dial.
func (d Dialer) Dial(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout())
	defer cancel()
	socket, err := d.openSocket(ctx, addr)
	if err != nil || d.TLS == nil {
		return socket, err
	}
	config := d.TLS
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(addr)
	}
	secured := tls.Client(socket, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, HandshakeError{err}
	}
	return secured, nil
}

func (d Dialer) timeout() time.Duration { return cmp.Or(d.Timeout, DefaultTimeout) }

func (d Dialer) openSocket(ctx context.Context, addr string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: d.ConnectTimeout}
	if d.Route != nil {
		to, from, err := d.Route(ctx, addr)
		if err != nil {
			return nil, err
		}
		if addr = to; from != nil {
			dialer.LocalAddr = &net.TCPAddr{IP: from}
		}
	}
	socket, err := dialer.DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	if tcp, ok := socket.(*net.TCPConn); ok && d.DiscardUnsent {
		_ = tcp.SetLinger(0) // fails only on a closed socket
	}
	if d.QuickIO {
		socket = quickio.Wrap(socket)
	}
	return socket, nil
}

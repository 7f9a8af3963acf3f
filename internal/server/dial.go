package server

import (
	"context"
	"crypto/tls"
	"net"
	"time"
)

// Dial connects to another server, with TLS unless secure is nil. It resolves
// the host anew each time, since a name may have moved.
func Dial(ctx context.Context, addr string, secure *tls.Config, timeout time.Duration) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: timeout}
	if secure != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: secure}).DialContext(ctx, "tcp", addr)
	}
	return dialer.DialContext(ctx, "tcp", addr)
}

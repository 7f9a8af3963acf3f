package tlsconf

import (
	"context"
	"crypto/tls"
	"net"
)

// Handshake secures a connection to host as a client, and closes it on failure.
// It is for callers that tell a failed handshake from a failed dial.
func Handshake(ctx context.Context, conn net.Conn, config *tls.Config, host string) (*tls.Conn, error) {
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName = host
	}
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		conn.Close()
		return nil, err
	}
	return secured, nil
}

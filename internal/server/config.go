package server

import (
	"io/fs"
	"log/slog"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/tlsconf"
)

// The limits that no directive changes.
const (
	maxBatchCommands = 1024     // run before the role's lock is released and replies are sent
	flushBytes       = 64 << 10 // of replies, after which a batch is cut short
	maxNameBytes     = 1024     // a client's name, or its library's

	maxUnauthenticatedArgs        = 10
	maxUnauthenticatedBulkBytes   = 16 << 10
	maxUnauthenticatedBufferBytes = 256 << 10 // in each direction
	authenticationTimeout         = time.Minute
	handshakeTimeout              = 10 * time.Second
	lingerTimeout                 = 5 * time.Second // for a closing connection to read more of its last replies

	maxSubscriptionBytes = 64 << 20 // of one client's channels and patterns
	subscriptionOverhead = 64       // what each counts for beyond its name
	maxPatternBytes      = 1024
	maxPatterns          = 1 << 14 // distinct ones in the server, since every message is tried on each
)

// Config holds the directives that both roles share. Start from DefaultConfig.
type Config struct {
	// Port is the plain TCP port. 0 turns it off, unless there is nothing else
	// to listen on: then the kernel picks a port.
	Port    int
	TLSPort int
	// Bind lists the addresses. "*" and "::*" stand for all of IPv4 and IPv6,
	// and a leading "-" makes an address optional.
	Bind           []string
	UnixSocket     string
	UnixSocketPerm fs.FileMode // 0 leaves it to the umask
	// ProtectedMode refuses other machines while the default user has no password.
	ProtectedMode bool
	TLS           tlsconf.Config

	RequirePass string
	// Users and ACLFile exclude each other. A default user in either overrides RequirePass.
	Users            []acl.Definition
	ACLFile          string
	ACLPubSubDefault string // "resetchannels" or "allchannels"
	ACLLogMaxLen     int

	MaxClients    int
	Timeout       time.Duration // closes an idle client; 0 never does
	TCPKeepAlive  time.Duration // 0 turns it off
	MaxBulkBytes  int64
	MaxQueryBytes int64 // one request; also the unread replies at which a client is no longer read
	OutputLimits  OutputLimits

	Ignored conffile.Ignored
}

// OutputLimits is client-output-buffer-limit.
type OutputLimits struct{ Normal, Replica, PubSub OutputLimit }

// OutputLimit drops a client whose unread output passes HardBytes, or stays
// above SoftBytes for SoftFor. A size of 0 is no limit.
type OutputLimit struct {
	HardBytes, SoftBytes int64
	SoftFor              time.Duration
}

// WithPaths returns c with resolve applied to the name of each file.
func (c Config) WithPaths(resolve func(string) string) Config {
	for _, path := range []*string{
		&c.UnixSocket, &c.ACLFile, &c.TLS.CertFile, &c.TLS.KeyFile,
		&c.TLS.ClientCertFile, &c.TLS.ClientKeyFile, &c.TLS.CACertFile, &c.TLS.CACertDir,
	} {
		*path = resolve(*path)
	}
	return c
}

// UsesTLS reports whether c needs certificates.
func (c Config) UsesTLS() bool { return c.TLSPort != 0 || c.TLS.Replication }

// Role is what makes a Server a sentinel or a node. Every hook is optional.
// Unless it says otherwise, a hook runs on the goroutine of its connection.
type Role struct {
	// Mode is "standalone", "cluster" or "sentinel".
	Mode string
	// Commands must not change once the Server exists.
	Commands *Table
	Logger   *slog.Logger

	// Open and Close frame the life of an accepted connection.
	Open, Close func(*Conn)
	// Batch runs requests until Conn.Next returns nil. It is called again if
	// some remain. The default dispatches each in turn.
	Batch func(*Conn)
	// BeforeFlush may hold the replies written so far by blocking. An error
	// closes the connection without sending them.
	BeforeFlush func(*Conn) error
	// Reset does the role's part of the RESET command.
	Reset func(*Conn)
	// Describe adds the role's part of a line of CLIENT LIST. It runs inside a
	// command of any connection, or inside Resolve or Authorize.
	Describe func(*Conn, *ClientDetails)
	// ReplicationRole gives HELLO's "role": "master" or "replica".
	ReplicationRole func() string
	// UsersChanged is called after ACL SETUSER, DELUSER or LOAD.
	UsersChanged func()
}

// ClientDetails is what only the role knows of a client.
type ClientDetails struct {
	DB       int
	Multi    int    // commands queued, or -1 outside a transaction
	Flags    string // further letters, such as "x" or "t"
	Redirect int64  // the client that gets its invalidations, or -1
}

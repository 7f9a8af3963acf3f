package server

import (
	"crypto/tls"
	"math"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
)

// Kind is a client's type, as in CLIENT KILL TYPE.
type Kind int32

// The kinds of client.
const (
	KindNormal Kind = iota
	KindPubSub
	KindReplica
	KindMaster
	// KindPeer is another node's link in cluster mode.
	KindPeer
)

// Conn is a client. Replies are written to its Writer, and sent when the batch
// ends. It belongs to its own goroutine; other goroutines may use only the
// methods in this file, SendPush and Info.
type Conn struct {
	resp.Writer
	// State is the role's own.
	State any

	server  *Server
	id      int64
	created time.Duration
	raw     net.Conn // nil for a local connection
	socket  *socket  // nil unless the server accepted the connection
	stream  net.Conn // the socket, or TLS on top of it
	reader  *resp.Reader

	batch  batch
	outbox outbox
	keys   []acl.Key // scratch for ACL checks
	topics topics    // guarded by the hub's lock

	done     chan struct{}
	killOnce sync.Once

	user           atomic.Pointer[acl.User] // nil may do anything
	authenticated  atomic.Bool
	anonymousSince atomic.Int64
	lastActive     atomic.Int64
	lastCommand    atomic.Pointer[Command]
	labels         atomic.Pointer[labels]
	kind           atomic.Int32
	subscriptions  atomic.Int32
	speaksRESP3    atomic.Bool // Writer.RESP3, for other goroutines
	opened         atomic.Bool // the Open hook has returned, so State may be read
	blocked        atomic.Bool
	takenOver      atomic.Bool
	noEvict        atomic.Bool

	// The sweep's own.
	overSoftLimitSince time.Duration
	lastTraffic        time.Duration
	sweptTraffic       int64
}

// labels is what a client calls itself. It is replaced, never changed.
type labels struct{ name, libName, libVersion string }

func (s *Server) newConn(raw net.Conn) *Conn {
	c := &Conn{server: s, id: s.lastID.Add(1), created: s.now(), raw: raw, done: make(chan struct{})}
	c.labels.Store(&labels{})
	c.authenticated.Store(true)
	c.Touch()
	return c
}

func (s *Server) newClient(raw net.Conn, tlsConfig *tls.Config) *Conn {
	c := s.newConn(raw)
	c.socket = newSocket(raw)
	if c.stream = c.socket; tlsConfig != nil {
		c.stream = tls.Server(c.socket, tlsConfig)
	}
	c.reader = resp.NewReader(c.stream, resp.Limits{})
	c.logOut()
	return c
}

// NewLocalConn returns a connection without a socket, on which a script, an
// AOF or a replication stream runs commands. Its owner reads and resets its
// Writer. It is in no list, no hook is called for it, and it may do anything
// until SetUser.
func (s *Server) NewLocalConn() *Conn { return s.newConn(nil) }

// Adopt lists a link that the role dialled, so that CLIENT LIST shows it and
// CLIENT KILL closes it. The role does the I/O, and calls Kill when it is done.
// In all else the Conn is a local one.
func (s *Server) Adopt(link net.Conn, kind Kind) *Conn {
	c := s.newConn(link)
	c.SetKind(kind)
	c.opened.Store(true)
	if !s.register(c, math.MaxInt) {
		c.Kill()
	}
	return c
}

// Server returns the server that c belongs to.
func (c *Conn) Server() *Server { return c.server }

// ID returns the number that CLIENT ID gives.
func (c *Conn) ID() int64 { return c.id }

// Name returns what CLIENT SETNAME set.
func (c *Conn) Name() string { return c.labels.Load().name }

// RemoteAddr returns the client's address, or nil for a local connection.
func (c *Conn) RemoteAddr() net.Addr {
	if c.raw == nil {
		return nil
	}
	return c.raw.RemoteAddr()
}

// LocalAddr returns the address that the client reached, or nil for a local connection.
func (c *Conn) LocalAddr() net.Addr {
	if c.raw == nil {
		return nil
	}
	return c.raw.LocalAddr()
}

// Secure reports whether the client came through TLS.
func (c *Conn) Secure() bool {
	_, secure := c.stream.(*tls.Conn)
	return secure
}

// User returns whom c acts as. It is nil if c may do anything.
func (c *Conn) User() *acl.User { return c.user.Load() }

// SetUser makes c act as user.
func (c *Conn) SetUser(user *acl.User) {
	c.user.Store(user)
	c.authenticated.Store(true)
}

func (c *Conn) logOut() {
	user := c.server.users.Default()
	c.anonymousSince.Store(int64(c.server.now()))
	c.user.Store(user)
	c.authenticated.Store(user.Permissions().Open())
}

func (c *Conn) needsAuth() bool {
	return !c.authenticated.Load() && !c.server.users.Default().Permissions().Open()
}

// Kind returns the client's type.
func (c *Conn) Kind() Kind {
	kind := Kind(c.kind.Load())
	if kind == KindNormal && c.Subscribed() {
		return KindPubSub
	}
	return kind
}

// SetKind marks c as a replica's connection, or the link to a primary.
func (c *Conn) SetKind(kind Kind) { c.kind.Store(int32(kind)) }

// Subscribed reports whether c has any subscription.
func (c *Conn) Subscribed() bool { return c.subscriptions.Load() > 0 }

// SpeaksRESP3 tells other goroutines how to encode a push for c.
func (c *Conn) SpeaksRESP3() bool { return c.speaksRESP3.Load() }

// Touch resets the idle time. The server does so for each batch.
func (c *Conn) Touch() { c.lastActive.Store(int64(c.server.now())) }

// Done is closed when the connection is.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Kill closes the connection at once. Replies that are not yet sent never will be.
func (c *Conn) Kill() {
	c.killOnce.Do(func() {
		c.batch.killed.Store(true)
		close(c.done)
		if link, ok := c.raw.(*tls.Conn); ok {
			_ = link.NetConn().Close() // closing TLS itself can wait to say goodbye
		} else if c.raw != nil {
			_ = c.raw.Close()
		}
		c.server.unregister(c)
	})
}

package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/tlsconf"
)

// Server accepts clients for a Role. Its methods are safe for concurrent use.
type Server struct {
	role    Role
	log     *slog.Logger
	started time.Time

	config      atomic.Pointer[Config]
	tls         atomic.Pointer[tlsconf.Store]
	configuring sync.Mutex
	sweeping    sync.Mutex

	users   *acl.Users
	denials acl.Log
	hub     hub
	courier courier
	stats   counters

	listeners     []listener
	port, tlsPort int
	fileLimit     int // the clients that the process has descriptors for
	running       sync.WaitGroup

	mu      sync.Mutex
	conns   map[int64]*Conn
	stopped bool
	lastID  atomic.Int64
}

// New loads the users and certificates that config names.
func New(config Config, role Role) (*Server, error) {
	if role.Commands == nil {
		role.Commands = NewTable()
	}
	role.Mode = cmp.Or(role.Mode, "standalone")
	if role.Batch == nil {
		role.Batch = dispatchBatch
	}
	s := &Server{
		role: role, log: cmp.Or(role.Logger, slog.Default()), started: time.Now(),
		users: acl.NewUsers(role.Commands.knows), conns: map[int64]*Conn{}, fileLimit: clientFileLimit(),
	}
	s.config.Store(&Config{})
	if err := s.Reconfigure(config); err != nil {
		return nil, err
	}
	if err := s.loadUsers(); err != nil {
		return nil, err
	}
	return s, nil
}

// Reconfigure applies config, or nothing if it fails. The addresses, Users and
// ACLFile are read only at the start.
func (s *Server) Reconfigure(config Config) error {
	s.configuring.Lock()
	defer s.configuring.Unlock()
	old := s.config.Load()
	if config.UsesTLS() && (s.TLS() == nil || config.TLS != old.TLS || !old.UsesTLS()) {
		if err := s.configureTLS(config.TLS); err != nil {
			return err
		}
	}
	if config.RequirePass != old.RequirePass {
		s.users.SetDefaultPassword(config.RequirePass)
	}
	if config.MaxClients != old.MaxClients && config.MaxClients > s.fileLimit {
		s.log.Warn("the limit on open files allows fewer clients than maxclients; raise it with ulimit -n", "clients", s.fileLimit)
	}
	s.users.SetAllChannelsByDefault(config.ACLPubSubDefault == "allchannels")
	s.config.Store(&config)
	return nil
}

func (s *Server) configureTLS(config tlsconf.Config) error {
	if store := s.TLS(); store != nil {
		return store.Reconfigure(config)
	}
	store, err := tlsconf.Load(config, s.log)
	s.tls.Store(store)
	return err
}

func (s *Server) loadUsers() error {
	config := s.config.Load()
	definitions := config.Users
	if config.ACLFile != "" {
		if len(definitions) > 0 {
			return errors.New("both aclfile and user directives define users; keep them in one place")
		}
		var err error
		if definitions, err = acl.ReadFile(config.ACLFile); err != nil {
			return err
		}
	}
	unknown, err := s.users.Replace(definitions)
	if err != nil {
		return fmt.Errorf("ACL: %w", err)
	}
	if len(unknown) > 0 {
		s.log.Warn("ACL rules name commands that this server does not have", "commands", unknown)
	}
	if config.RequirePass != "" && s.users.Default().Permissions().Open() {
		s.log.Warn("requirepass has no effect: the default user is defined with nopass, so clients need no password")
	}
	return nil
}

// Config returns the settings in force.
func (s *Server) Config() Config { return *s.config.Load() }

// Commands returns the role's table.
func (s *Server) Commands() *Table { return s.role.Commands }

// Users returns the ACL users.
func (s *Server) Users() *acl.Users { return s.users }

// UserDirectives returns the `user` lines that a rewritten config needs beside
// requirepass to give the present users. There are none if they live in an aclfile.
func (s *Server) UserDirectives() []acl.Definition {
	config := s.config.Load()
	if config.ACLFile != "" {
		return nil
	}
	implied := acl.NewUsers(nil)
	implied.SetDefaultPassword(config.RequirePass)
	return slices.DeleteFunc(s.users.Definitions(), func(d acl.Definition) bool { return slices.Equal(d, implied.Definitions()[0]) })
}

// DialTLS returns the config for the links that tls-replication covers, or nil
// if they are plain. It stays current as certificates are renewed.
func (s *Server) DialTLS() *tls.Config {
	if !s.config.Load().TLS.Replication {
		return nil
	}
	return s.TLS().ClientConfig()
}

// TLS returns the certificates, or nil if the config uses no TLS.
func (s *Server) TLS() *tlsconf.Store { return s.tls.Load() }

// Serve accepts clients on what Listen opened until ctx ends. It then closes
// every connection, and returns once their hooks and handlers have returned.
func (s *Server) Serve(ctx context.Context) error {
	if len(s.listeners) == 0 {
		return errors.New("server: Serve before Listen")
	}
	for _, l := range s.listeners {
		s.running.Go(func() { s.accept(ctx, l) })
	}
	ticker := time.NewTicker(sweepPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.sweep(s.now())
		case <-ctx.Done():
			s.Close()
			s.running.Wait()
			return nil
		}
	}
}

// Close closes the listeners and the connections without waiting. Serve does
// so itself; Close is for a start that fails after Listen.
func (s *Server) Close() {
	s.closeListeners()
	s.mu.Lock()
	s.stopped = true
	s.mu.Unlock()
	for _, c := range s.allConns() {
		c.Kill()
	}
}

// now is the monotonic time since the start, which fits an atomic.
func (s *Server) now() time.Duration { return time.Since(s.started) }

// register fails when the server is full or has stopped.
func (s *Server) register(c *Conn, limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped || len(s.conns) >= limit {
		return false
	}
	s.conns[c.id] = c
	return true
}

func (s *Server) unregister(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c.id)
	s.stats.retire(c)
}

// Client returns the connection with that id, or nil.
func (s *Server) Client(id int64) *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.conns[id]; c != nil && c.opened.Load() {
		return c
	}
	return nil
}

// Clients returns the connections that the Open hook has seen, oldest first.
func (s *Server) Clients() []*Conn {
	conns := slices.DeleteFunc(s.allConns(), func(c *Conn) bool { return !c.opened.Load() })
	slices.SortFunc(conns, func(a, b *Conn) int { return cmp.Compare(a.id, b.id) })
	return conns
}

// allConns includes the connections that are still in their handshake.
func (s *Server) allConns() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.AppendSeq(make([]*Conn, 0, len(s.conns)), maps.Values(s.conns))
}

// ProxyName is the client name of a proxy's connections. A change of role leaves
// them open: only a reply can prove to the proxy that a request did not run.
const ProxyName = "picket-proxy"

// DemotedRefusal is a Picket node's reply to a proxy's read, on a connection from before it became a replica.
const DemotedRefusal = "MASTERDOWN This primary has become a replica."

// KillProxiedSubscribers is how a node tells a proxy that its subscribers have missed messages.
func (s *Server) KillProxiedSubscribers() {
	for _, c := range s.allConns() {
		if c.Name() == ProxyName && c.Kind() == KindPubSub {
			c.Kill()
		}
	}
}

// KillClients closes the connections of those kinds, but for a proxy's and for
// except, which may be nil. It returns how many it closed.
func (s *Server) KillClients(except *Conn, kinds ...Kind) int {
	killed := 0
	for _, c := range s.allConns() {
		if c != except && c.Name() != ProxyName && slices.Contains(kinds, c.Kind()) {
			c.Kill()
			killed++
		}
	}
	return killed
}

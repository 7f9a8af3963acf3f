package command

import (
	"log/slog"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// Hooks connect an engine to replication and persistence. Any may be nil.
type Hooks struct {
	// Admit returns the error that refuses a command with these flags, or "".
	// It is asked just before the command runs, also in a script and after any
	// wait, and for a transaction both as commands are queued and at EXEC.
	Admit func(s *Session, flags server.Flags) string
	// Propagate receives the effects of one command, transaction or script,
	// while SetPropagating is on.
	Propagate func(Effects)
	// EndBatch is called before the lock is released, with whether the session's
	// commands changed anything and whether their replies depend on the data.
	// The session is nil after expiry or eviction in the background. For a
	// blocked client, the call comes from whoever served it, and may overlap
	// with that session's AwaitRelease.
	EndBatch func(s *Session, wrote, read bool)
	// AwaitRelease is called without the lock, before any byte of a session's
	// replies is sent. An error closes the connection with the replies unsent.
	AwaitRelease func(s *Session) error
	// Close is called when a session has ended.
	Close func(s *Session)
	// Halt is called for SHUTDOWN NOSAVE while a script is busy. It must make
	// the node stop without saving, and must not wait for that.
	Halt func()
	// Log receives what scripts log, and warnings about them.
	Log *slog.Logger
}

// An Engine is a keyspace with its commands.
type Engine struct {
	mu     sync.Mutex
	config Config
	hooks  Hooks
	table  *server.Table
	server *server.Server

	debug   map[string]Handler
	inner   *Session // runs commands inside others
	standIn Session  // runs blocked commands again

	keyspace     *store.Keyspace
	passive      bool
	activeExpiry bool
	countsUses   bool // the eviction policy is LFU
	full         bool // maxmemory was exceeded, with nothing to evict, when the running command began
	dirty        int64
	counters     Counters
	clock        clock

	effects  effectLog
	pause    pause
	watchers keyIndex[*Session]
	blocking blocking
	tracking tracking
	monitors []*Session
	slowlog  slowlog
	scripts  scripts

	cluster   Cluster // nil outside cluster mode
	entry     *server.Command
	routing   routing
	transfers keyIndex[*transfer]

	// Memory that the running command may use until it ends.
	scratch []byte
	words   [][]byte
}

// New returns an engine with an empty keyspace.
func New(config Config, hooks Hooks) *Engine {
	e := &Engine{
		hooks:        hooks,
		table:        server.NewTable(),
		debug:        debugCommands(),
		keyspace:     store.NewKeyspace(config.Databases),
		activeExpiry: true,
		entry:        entryCommand(),
		words:        make([][]byte, 0, 32),
	}
	e.clock.read()
	e.Configure(config)
	e.registerFamilies()
	return e
}

// Lock takes the lock under which commands run.
func (e *Engine) Lock() {
	e.mu.Lock()
	e.awaitScript()
	e.clock.read()
}

// Unlock releases it.
func (e *Engine) Unlock() { e.mu.Unlock() }

// Table returns the command table, which may be changed until the server starts.
func (e *Engine) Table() *server.Table { return e.table }

// Role returns the hooks by which a server hands its connections to the engine.
func (e *Engine) Role() server.Role {
	return server.Role{
		Mode:        either(e.cluster == nil, "standalone", "cluster"),
		Commands:    e.table,
		Open:        e.open,
		Close:       e.close,
		Reset:       func(c *server.Conn) { sessionOf(c).reset() },
		Batch:       func(c *server.Conn) { sessionOf(c).runBatch() },
		BeforeFlush: e.beforeFlush,
		Describe:    e.describe,
	}
}

// Attach names the server that was made from Role. Call it before serving.
func (e *Engine) Attach(s *server.Server) { e.server = s }

// Close frees the data. It takes the lock itself.
func (e *Engine) Close() {
	e.Lock()
	defer e.Unlock()
	e.keyspace.Release()
}

// Configure applies a new configuration, apart from the number of databases.
func (e *Engine) Configure(config Config) {
	config.Databases = e.keyspace.Databases()
	e.config, e.countsUses = config, config.EvictionPolicy.byFrequency()
	e.full = false
	e.slowlog.trim(config.SlowlogMaxLen)
}

// SetPassive stops or resumes expiry and eviction, for a node whose data must
// change only as its primary says. A passive node hides expired keys from readers.
func (e *Engine) SetPassive(passive bool) { e.passive = passive }

// mayDelete reports whether the node may expire and evict keys now.
func (e *Engine) mayDelete() bool { return !e.passive && !e.Paused() }

// Dirty counts the changes to the data. It never goes down.
func (e *Engine) Dirty() int64 { return e.dirty }

// Keys returns the number of keys in all databases.
func (e *Engine) Keys() int { return e.keyspace.Len() }

// Now returns when the running command began or, outside one, when the lock was taken.
func (e *Engine) Now() time.Time { return e.clock.origin.Add(e.clock.elapsed) }

func (e *Engine) beforeFlush(c *server.Conn) error {
	if e.hooks.AwaitRelease == nil {
		return nil
	}
	return e.hooks.AwaitRelease(sessionOf(c))
}

func (e *Engine) endBatch(s *Session, wrote, read bool) {
	if e.hooks.EndBatch != nil {
		e.hooks.EndBatch(s, wrote, read)
	}
}

// A clock stands still while a command runs, so that no key expires halfway
// through a transaction or script.
type clock struct {
	origin   time.Time
	originNs int64
	elapsed  time.Duration
	unixMs   int64
}

func (c *clock) read() {
	c.origin = time.Now()
	c.originNs = c.origin.UnixNano()
	c.elapsed, c.unixMs = 0, c.originNs/1e6
}

// advance costs half of read, and returns the time since the last of either.
func (c *clock) advance() time.Duration {
	before := c.elapsed
	c.elapsed = time.Since(c.origin)
	c.unixMs = (c.originNs + int64(c.elapsed)) / 1e6
	return c.elapsed - before
}

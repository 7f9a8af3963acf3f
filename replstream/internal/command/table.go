package command

import (
	"strings"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/server"
)

// The flags that a node adds to the server's.
const (
	// NeverPaused marks a command that runs even under CLIENT PAUSE ALL.
	NeverPaused = server.RoleFlag << iota
	// unqueued marks a command that runs at once inside MULTI.
	unqueued
	// dangerous puts a command in the ACL category of that name.
	dangerous
	// impliesAsking marks a command that runs as if ASKING preceded it.
	impliesAsking
	// byShardChannel marks a command that is routed by its channels.
	byShardChannel
)

// Short names for the rows of the table.
const (
	reads   = server.ReadOnly
	writes  = server.Write
	grows   = server.Write | server.DenyOOM
	waits   = server.Blocking
	fast    = server.Fast
	anytime = server.Loading | server.Stale
	admin   = server.Admin | server.NoScript | anytime
)

// A Handler runs a command whose arity has been checked. It either writes a
// reply or returns an error, whose text, code included, becomes the reply.
type Handler func(s *Session, args [][]byte) error

// A spec is a row of the command table.
type spec struct {
	name    string // "parent|name" for a subcommand
	arity   int
	flags   server.Flags
	keys    server.Keys
	run     Handler // nil for a command that only has subcommands
	syntax  string
	summary string
}

// A family is the commands of one group of Redis's documentation.
type family struct {
	group    string
	category acl.Category
	specs    []spec
}

func families() []family {
	return []family{
		stringCommands, bitCommands, hashCommands, listCommands, setCommands, zsetCommands, streamCommands,
		keyCommands, ttlCommands, sortCommands, objectCommands, databaseCommands,
		transactionCommands, connectionCommands, publishCommands, scriptCommands, serverCommands,
		clusterCommands, migrateCommands,
	}
}

func (e *Engine) registerFamilies() {
	for _, f := range families() {
		for i := range f.specs {
			e.registerSpec(&f, &f.specs[i])
		}
	}
	for _, name := range []string{"publish", "spublish"} {
		e.table.Get(name).Channels = server.FirstIsChannel
	}
	e.table.AddShardSubscriptions()
	for _, name := range []string{"spublish", "ssubscribe"} {
		e.table.Get(name).Flags |= byShardChannel
	}
	for _, name := range []string{"quit", "reset"} {
		e.table.Get(name).Flags |= unqueued
	}
}

func (e *Engine) registerSpec(f *family, row *spec) {
	cmd := &server.Command{
		Name: row.name, Arity: row.arity, Flags: row.flags, Keys: row.keys, Categories: f.category,
		Group: f.group, Syntax: row.syntax, Summary: row.summary,
	}
	if row.flags&dangerous != 0 {
		cmd.Categories |= acl.Dangerous
	}
	if row.run != nil {
		cmd.Handler = row.handler()
	}
	if parent, name, ok := strings.Cut(row.name, "|"); ok {
		cmd.Name = name
		e.table.AddSubcommands(parent, cmd)
	} else {
		e.table.Add(cmd)
	}
}

// Register adds a command, in place of any of the same name. run may be nil
// for a command that only has subcommands.
func (e *Engine) Register(cmd *server.Command, run Handler) {
	if run != nil {
		cmd.Handler = (&spec{name: cmd.Name, flags: cmd.Flags, run: run}).handler()
	}
	e.table.Add(cmd)
}

// Handler adapts run for a subcommand that changes no data.
func (e *Engine) Handler(run Handler) server.Handler { return (&spec{run: run}).handler() }

func (row *spec) handler() server.Handler {
	root, _, _ := strings.Cut(row.name, "|")
	call := &invocation{row, strings.ToUpper(root)}
	return func(c *server.Conn, args [][]byte) { sessionOf(c).invoke(call, args) }
}

// An invocation is a spec with the name under which replicas receive it,
// whatever clients have to call it.
type invocation struct {
	*spec
	wireName string
}

// Package api is the sentinel's RESP surface: Redis Sentinel's commands, with
// its fields, order and errors, and Picket's few additions. It only translates.
// What it reads comes from a view.Backend's snapshots, and what it changes goes
// through that Backend.
package api

import (
	"errors"
	"slices"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

const helloChannel = "__sentinel__:hello"

type api struct{ backend view.Backend }

// Commands returns a sentinel's command table. For a table that is only read,
// as for the reference page, backend may be nil.
func Commands(backend view.Backend) *server.Table {
	a := api{backend}
	t := server.NewTable()
	t.AddSubcommands("client", clientSubcommands()...)
	t.Add(
		a.sentinelCommand(),
		&server.Command{
			Name: "info", Arity: -1, Flags: server.Loading | server.Stale, Categories: acl.Dangerous, Group: "server",
			Syntax: "[section ...]", Summary: "Reports on the process, its clients and its groups.", Handler: a.info,
		},
		&server.Command{
			Name: "role", Arity: 1, Flags: server.Management | server.Fast, Categories: acl.Admin | acl.Dangerous,
			Group: "server", Since: "2.8.12", Summary: "Answers sentinel, and the names of the groups.", Handler: a.role,
		},
		&server.Command{
			Name: "publish", Arity: 3, Flags: server.PubSub | server.Loading | server.Stale | server.Fast,
			Channels: server.FirstIsChannel, Group: "pubsub", Since: "2.0.0",
			Syntax: "__sentinel__:hello message", Summary: "Accepts the hello message with which another sentinel announces itself.", Handler: a.publish,
		},
		&server.Command{
			Name: "shutdown", Arity: -1, Flags: server.Admin | server.Management | server.NoMulti | server.AllowBusy, Group: "server",
			Syntax: "[NOSAVE|SAVE] [NOW] [FORCE] [ABORT]", Summary: "Stops the sentinel.", Handler: a.shutdown,
		},
	)
	return t
}

func (a api) sentinelCommand() *server.Command {
	subcommands := slices.Concat(a.queries(), a.operations(), a.settings(), a.peerCommands())
	for _, alias := range [][2]string{
		{"slaves", "replicas"},
		{"primary", "master"},
		{"primaries", "masters"},
		{"get-primary-addr-by-name", "get-master-addr-by-name"},
		{"is-primary-down-by-addr", "is-master-down-by-addr"},
	} {
		of := subcommands[slices.IndexFunc(subcommands, func(sub *server.Command) bool { return sub.Name == alias[1] })]
		subcommands = append(subcommands, &server.Command{
			Name: alias[0], Arity: of.Arity, Syntax: of.Syntax, Summary: of.Summary, Handler: of.Handler,
		})
	}
	for _, sub := range subcommands {
		sub.Flags |= server.Admin
	}
	return &server.Command{
		Name: "sentinel", Arity: -2, Flags: server.Admin, Group: "sentinel", Since: "2.8.4",
		Summary: "Inspects and manages the supervised groups.", Subcommands: subcommands,
	}
}

// ofGroup makes a handler of a subcommand whose first argument names a group.
func (a api) ofGroup(handle func(*server.Conn, *view.Group)) server.Handler {
	return func(c *server.Conn, args [][]byte) {
		if g := a.backend.Group(string(args[2])); g != nil {
			handle(c, g)
		} else {
			refuse(c, view.ErrNoSuchGroup)
		}
	}
}

func refuse(c *server.Conn, err error) {
	if exact, ok := errors.AsType[view.Error](err); ok {
		c.Error(string(exact))
	} else {
		c.Error("ERR " + err.Error())
	}
}

// acknowledge answers OK unless there is an error.
func acknowledge(c *server.Conn, err error) {
	if err != nil {
		refuse(c, err)
	} else {
		c.OK()
	}
}

func (a api) role(c *server.Conn, _ [][]byte) {
	groups := a.backend.Groups()
	c.Array(2)
	c.BulkString("sentinel")
	c.Array(len(groups))
	for _, g := range groups {
		c.BulkString(g.Name)
	}
}

func (a api) shutdown(c *server.Conn, args [][]byte) {
	given := func(word string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return resp.IsWord(arg, word) })
	}
	unknown := slices.ContainsFunc(args[1:], func(arg []byte) bool {
		return !slices.ContainsFunc([]string{"save", "nosave", "now", "force", "abort"}, func(word string) bool { return resp.IsWord(arg, word) })
	})
	switch {
	case unknown, given("save") && given("nosave"), given("abort") && len(args) > 2:
		c.Error(server.SyntaxError)
	case given("abort"):
		c.Error("ERR No shutdown in progress.")
	default:
		// The reply is the closing of the connection, after the replies before it.
		c.CloseAfterReply()
		_ = c.Flush()
		a.backend.Shutdown()
	}
}

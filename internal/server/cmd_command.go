package server

import (
	"cmp"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
)

func commandCommand() *Command {
	subcommands := []*Command{
		{
			Name: "count", Arity: 2, Summary: "Counts the commands.",
			Handler: func(c *Conn, _ [][]byte) { c.Int(int64(len(c.server.role.Commands.Commands()))) },
		},
		{Name: "info", Arity: -2, Handler: commandInfo, Syntax: "[name ...]", Summary: "Gives each command's arity, flags and keys."},
		{Name: "docs", Arity: -2, Handler: commandDocs, Syntax: "[name ...]", Summary: "Gives each command's documentation."},
		{
			Name: "list", Arity: -2, Handler: commandList,
			Syntax: "[FILTERBY ACLCAT category | PATTERN pattern | MODULE name]", Summary: "Lists the names of the commands.",
		},
		{Name: "getkeys", Arity: -4, Handler: commandGetKeys, Syntax: "command arg [arg ...]", Summary: "Picks out the keys of a request."},
		{
			Name: "getkeysandflags", Arity: -4, Handler: commandGetKeys,
			Syntax: "command arg [arg ...]", Summary: "Picks out the keys of a request, with the access that each needs.",
		},
	}
	for _, sub := range subcommands {
		sub.Flags, sub.Categories = Loading|Stale, acl.Connection
	}
	return &Command{
		Name: "command", Arity: -1, Flags: Loading | Stale, Categories: acl.Connection, Group: "server", Since: "2.8.13",
		Summary: "Describes the commands.", Subcommands: subcommands, Handler: commandInfo,
	}
}

// named returns a command, or nil, for each name after the subcommand; or all
// the commands if there is no name.
func (t *Table) named(args [][]byte) []*Command {
	if len(args) <= 2 {
		return t.Commands()
	}
	commands := make([]*Command, len(args)-2)
	for i, name := range args[2:] {
		if cmd := t.Get(string(name)); cmd != nil && t.Lookup([]byte(cmd.Root().Name)) != nil {
			commands[i] = cmd
		}
	}
	return commands
}

func commandInfo(c *Conn, args [][]byte) { c.writeCommandInfos(c.server.role.Commands.named(args)) }

func (c *Conn) writeCommandInfos(commands []*Command) {
	c.Array(len(commands))
	for _, cmd := range commands {
		if cmd == nil {
			c.Null()
		} else {
			c.writeCommandInfo(cmd)
		}
	}
}

func (c *Conn) writeCommandInfo(cmd *Command) {
	flags := cmd.Flags.Names()
	if cmd.Keys.Find != nil {
		if cmd.Categories&acl.Scripting != 0 {
			flags = append(flags, "no_mandatory_keys")
		}
		flags = append(flags, "movablekeys")
	}
	c.Array(10)
	c.BulkString(cmd.fullName)
	c.Int(int64(cmd.Arity))
	c.writeStatusSet("", flags)
	c.Int(int64(cmd.Keys.First))
	c.Int(int64(cmd.Keys.Last))
	c.Int(int64(cmd.Keys.Step))
	c.writeStatusSet("@", cmd.Categories.Names())
	c.Set(0) // tips
	c.writeKeySpecs(cmd)
	if len(cmd.Subcommands) == 0 {
		c.Set(0)
	} else {
		c.writeCommandInfos(cmd.Subcommands)
	}
}

func (c *Conn) writeStatusSet(prefix string, words []string) {
	c.Set(len(words))
	for _, word := range words {
		c.Status(prefix + word)
	}
}

func accessFlags(access acl.Access) []string {
	switch access &^ acl.Metadata {
	case acl.Read:
		return []string{"RO", "access"}
	case acl.Write:
		return []string{"RW", "update"}
	case acl.Read | acl.Write:
		return []string{"RW", "access", "update"}
	default:
		return []string{"RO"}
	}
}

func (c *Conn) writeKeySpecs(cmd *Command) {
	keys := cmd.Keys
	if keys.First == 0 && keys.Find == nil {
		c.Set(0)
		return
	}
	c.Set(1)
	c.Map(3)
	c.BulkString("flags")
	c.writeStatusSet("", accessFlags(cmd.keyAccess()|keys.FirstAccess))
	if keys.Find != nil {
		c.writeSearch("begin_search", "unknown", nil)
		c.writeSearch("find_keys", "unknown", nil)
		return
	}
	if keys.Last > 0 {
		keys.Last -= keys.First
	}
	c.writeSearch("begin_search", "index", []string{"index"}, keys.First)
	c.writeSearch("find_keys", "range", []string{"lastkey", "keystep", "limit"}, keys.Last, keys.Step, 0)
}

func (c *Conn) writeSearch(step, kind string, names []string, values ...int) {
	c.BulkString(step)
	c.Map(2)
	c.Field("type", kind)
	c.BulkString("spec")
	c.Map(len(names))
	for i, name := range names {
		c.BulkString(name)
		c.Int(int64(values[i]))
	}
}

func commandDocs(c *Conn, args [][]byte) {
	c.writeCommandDocs(slices.DeleteFunc(c.server.role.Commands.named(args), func(cmd *Command) bool { return cmd == nil }))
}

func (c *Conn) writeCommandDocs(commands []*Command) {
	c.Map(len(commands))
	for _, cmd := range commands {
		c.BulkString(cmd.fullName)
		start, fields := c.Len(), 3
		c.Field("summary", cmd.Summary)
		c.Field("since", cmp.Or(cmd.Since, "1.0.0"))
		c.Field("group", cmp.Or(cmd.Group, "generic"))
		if cmd.Syntax != "" {
			// As one argument, the syntax still gives redis-cli its hint.
			fields++
			c.BulkString("arguments")
			c.Array(1)
			c.Map(2)
			c.Field("name", cmd.Syntax)
			c.Field("type", "string")
		}
		if len(cmd.Subcommands) > 0 {
			fields++
			c.BulkString("subcommands")
			c.writeCommandDocs(cmd.Subcommands)
		}
		c.InsertHeader(start, resp.KindMap, fields)
	}
}

func commandList(c *Conn, args [][]byte) {
	filtered := len(args) == 5 && resp.IsWord(args[2], "filterby")
	switch {
	case len(args) == 2:
		c.writeCommandNames(func(*Command) bool { return true })
	case filtered && resp.IsWord(args[3], "aclcat"):
		category, _ := acl.ParseCategory(string(args[4]))
		c.writeCommandNames(func(cmd *Command) bool { return cmd.Categories&category != 0 })
	case filtered && resp.IsWord(args[3], "pattern"):
		c.writeCommandNames(func(cmd *Command) bool { return glob.MatchFold(args[4], cmd.fullName) })
	case filtered && resp.IsWord(args[3], "module"):
		c.Array(0)
	default:
		c.Error(SyntaxError)
	}
}

func (c *Conn) writeCommandNames(wanted func(*Command) bool) {
	var names []string
	for _, cmd := range c.server.role.Commands.Flattened() {
		if wanted(cmd) {
			names = append(names, cmd.fullName)
		}
	}
	c.BulkStrings(names...)
}

func commandGetKeys(c *Conn, args [][]byte) {
	request, withFlags := args[2:], resp.IsWord(args[1], "getkeysandflags")
	cmd, refusal := c.server.role.Commands.Find(request)
	switch {
	case cmd == nil:
		c.Error("ERR Invalid command specified")
		return
	case cmd.Keys.First == 0 && cmd.Keys.Find == nil:
		c.Error("ERR The command has no key arguments")
		return
	case refusal != "":
		c.Error("ERR Invalid number of arguments specified for command")
		return
	}
	keys := cmd.AppendKeys(nil, request)
	if len(keys) == 0 && cmd.Categories&acl.Scripting == 0 {
		c.Error("ERR Invalid arguments specified for command")
		return
	}
	c.Array(len(keys))
	for _, key := range keys {
		if withFlags {
			c.Array(2)
		}
		c.Bulk(request[key.Index])
		if withFlags {
			c.writeStatusSet("", accessFlags(key.Access))
		}
	}
}

// helpCategories puts HELP in the family that all the other subcommands share.
func (cmd *Command) helpCategories() acl.Category {
	shared := acl.AllCategories &^ (acl.Reads | acl.Writes | acl.Admin | acl.Dangerous | acl.Fast | acl.Slow | acl.Blocking | acl.PubSub)
	for _, sub := range cmd.Subcommands {
		shared &= sub.Categories
	}
	return shared
}

func (cmd *Command) help(c *Conn, _ [][]byte) {
	c.Array(1 + 2*len(cmd.Subcommands))
	c.Status(strings.ToUpper(cmd.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, sub := range cmd.Subcommands {
		c.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		c.Status("    " + sub.Summary)
	}
}

package server

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
)

// Table is a role's commands. It drives dispatch, COMMAND, ACLs and the
// reference page. A Table belongs to one Server, whose statistics it holds.
type Table struct {
	byName   map[string]*Command // by the names that ACL rules use, whatever Rename did
	callable index
}

// NewTable returns a table of the commands that both roles share.
func NewTable() *Table {
	t := &Table{byName: map[string]*Command{}}
	t.Add(connectionCommands()...)
	t.Add(pubSubCommands()...)
	t.Add(clientCommand(), aclCommand(), commandCommand())
	return t
}

// Add adds commands, in place of any of the same name.
func (t *Table) Add(commands ...*Command) {
	for _, cmd := range commands {
		cmd.prepare(nil)
		t.byName[cmd.Name] = cmd
		t.callable.set(cmd.Name, cmd)
	}
}

// AddSubcommands adds to the named command, which must exist.
func (t *Table) AddSubcommands(name string, subcommands ...*Command) {
	parent := t.byName[name]
	parent.Subcommands = append(parent.Subcommands, subcommands...)
	parent.prepare(nil)
}

// Rename is the rename-command directive. An empty new name disables the command.
func (t *Table) Rename(from, to string) error {
	cmd := t.Lookup([]byte(from))
	if cmd == nil {
		return fmt.Errorf("there is no command %q to rename", from)
	}
	if other := t.Lookup([]byte(to)); other != nil && other != cmd {
		return fmt.Errorf("the new name of %q is already a command", from)
	}
	t.callable.set(from, nil)
	if to != "" {
		t.callable.set(to, cmd)
	}
	return nil
}

// Lookup finds a command by the name that clients call it, in any case, or returns nil.
func (t *Table) Lookup(name []byte) *Command { return t.callable.get(name) }

// Get finds a command by its FullName, whatever Rename did, or returns nil.
func (t *Table) Get(fullName string) *Command {
	name, sub, isSub := strings.Cut(strings.ToLower(fullName), "|")
	cmd := t.byName[name]
	if cmd != nil && isSub {
		return cmd.children.get([]byte(sub))
	}
	return cmd
}

// Commands lists the commands that can be called, without subcommands, by name.
func (t *Table) Commands() []*Command { return t.callable.sorted() }

// Flattened is Commands with each followed by its subcommands.
func (t *Table) Flattened() []*Command {
	var all []*Command
	for _, cmd := range t.Commands() {
		all = append(append(all, cmd), cmd.Subcommands...)
	}
	return all
}

// Find returns the command or subcommand that args calls. If there is none, or
// its arity is wrong, refusal is the error to reply with.
func (t *Table) Find(args [][]byte) (cmd *Command, refusal string) {
	if cmd = t.Lookup(args[0]); cmd == nil {
		return nil, unknownCommand(args)
	}
	if len(cmd.Subcommands) > 0 && len(args) > 1 {
		parent := cmd
		if cmd = parent.children.get(args[1]); cmd == nil {
			return nil, fmt.Sprintf("ERR unknown subcommand '%s'. Try %s HELP.", excerpt(args[1], maxExcerptBytes), strings.ToUpper(string(args[0])))
		}
	}
	if !cmd.Accepts(len(args)) {
		return cmd, ArityError(cmd.fullName)
	}
	return cmd, ""
}

const maxExcerptBytes = 128

func excerpt(arg []byte, limit int) []byte { return arg[:min(len(arg), limit)] }

func unknownCommand(args [][]byte) string {
	var quoted []byte
	for _, arg := range args[1:] {
		if len(quoted) >= maxExcerptBytes {
			break
		}
		quoted = fmt.Appendf(quoted, "'%s' ", excerpt(arg, maxExcerptBytes-len(quoted)))
	}
	return fmt.Sprintf("ERR unknown command '%s', with args beginning with: %s", excerpt(args[0], maxExcerptBytes), quoted)
}

// knows is the acl.Catalog of t. A plain command can be allowed, but not
// denied, for one first argument.
func (t *Table) knows(command, firstArg string, allow bool) bool {
	cmd := t.byName[command]
	switch {
	case cmd == nil || firstArg == "":
		return cmd != nil
	case len(cmd.Subcommands) == 0:
		return allow
	}
	return cmd.children.get([]byte(firstArg)) != nil
}

func (cmd *Command) prepare(parent *Command) {
	cmd.parent, cmd.fullName = parent, cmd.Name
	if parent != nil {
		cmd.fullName = parent.Name + "|" + cmd.Name
		cmd.Group, cmd.Since = cmp.Or(cmd.Group, parent.Group), cmp.Or(cmd.Since, parent.Since)
	}
	if cmd.Keys.First > 0 {
		cmd.Keys.Last, cmd.Keys.Step = cmp.Or(cmd.Keys.Last, cmd.Keys.First), cmp.Or(cmd.Keys.Step, 1)
	}
	if len(cmd.Subcommands) > 0 {
		cmd.children.set("help", &Command{
			Name: "help", Arity: 2, Flags: Loading | Stale, Categories: cmd.helpCategories(),
			Summary: "Lists the subcommands.", Handler: cmd.help,
		})
		for _, sub := range cmd.Subcommands {
			cmd.children.set(sub.Name, sub)
		}
		cmd.Subcommands = cmd.children.sorted()
		for _, sub := range cmd.Subcommands {
			sub.prepare(cmd)
		}
	}
	cmd.Categories |= cmd.impliedCategories()
}

// index finds commands by name in any case, without copying the name.
type index struct {
	names map[string]*Command
	slots []slot // open addressing; at most a quarter full
}

type slot struct {
	name string
	cmd  *Command
}

func hashName(name []byte) int {
	h := len(name)
	for _, c := range name {
		h = h*31 + int(c|0x20)
	}
	return h
}

func (x *index) get(name []byte) *Command {
	if len(x.slots) == 0 {
		return nil
	}
	s := x.probe(name)
	return s.cmd
}

// probe returns the slot that has name, or else the empty one where it belongs.
func (x *index) probe(name []byte) *slot {
	for i := hashName(name); ; i++ {
		if s := &x.slots[i&(len(x.slots)-1)]; s.name == "" || resp.IsWord(name, s.name) {
			return s
		}
	}
}

// set with a nil cmd makes the name unknown.
func (x *index) set(name string, cmd *Command) {
	name = strings.ToLower(name)
	if x.names == nil {
		x.names, x.slots = map[string]*Command{}, make([]slot, 16)
	}
	if x.names[name] = cmd; cmd == nil {
		delete(x.names, name)
	}
	if 4*len(x.names) > len(x.slots) {
		x.slots = make([]slot, 2*len(x.slots))
	} else if cmd != nil {
		*x.probe([]byte(name)) = slot{name, cmd}
		return
	}
	clear(x.slots)
	for name, cmd := range x.names {
		*x.probe([]byte(name)) = slot{name, cmd}
	}
}

func (x *index) sorted() []*Command {
	return slices.SortedFunc(maps.Values(x.names), func(a, b *Command) int { return strings.Compare(a.Name, b.Name) })
}

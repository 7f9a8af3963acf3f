// Package catalog knows what the proxy must know of each command: whether it
// writes or blocks, where its keys are, and what care it needs. The nodes'
// reply to COMMAND gives the facts, so a module's commands are known too.
package catalog

import (
	"errors"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
)

// Command describes a command or a subcommand.
type Command struct {
	// Name is in lower case, as in "get" or "client|setname".
	Name string
	Care Care
	// InCluster is how a cluster's proxy routes it.
	InCluster Spread
	// Harmless commands change nothing, so they can be repeated whether or not they ran.
	Harmless bool
	Blocking bool
	// Script marks a command whose errors may be a script's own.
	Script bool
	// ScriptCache marks a command that reads or changes a node's cache of scripts.
	ScriptCache bool
	// CursorAt is the index of the cursor of SCAN and its kin, and otherwise 0.
	CursorAt int
	// Known is false for a command that the nodes do not list.
	Known bool

	arity       int
	keys        keyRule
	subcommands map[string]*Command
	// prompt describes XREAD or XREADGROUP without BLOCK.
	prompt *Command
}

// Accepts reports whether a request of so many words has the right number.
func (c *Command) Accepts(words int) bool {
	if c.InCluster == SplitPairs && words%2 == 0 {
		return false
	}
	return words == c.arity || c.arity <= 0 && words >= -c.arity
}

// Table holds the commands by name. It is never changed once made.
type Table struct{ commands map[string]*Command }

var unknown = &Command{Care: Private, InCluster: Anywhere}

// Builtin returns the table to use before any node has been asked: only the
// commands with which a client logs in or leaves.
func Builtin() *Table {
	t := &Table{commands: map[string]*Command{}}
	for name, arity := range map[string]int{"auth": -2, "hello": -1, "quit": -1, "reset": 1, "post": -1, "host:": -1} {
		t.commands[name] = &Command{Name: name, Care: cares[name], InCluster: Anywhere, Known: true, arity: arity}
	}
	return t
}

// Parse reads the reply to COMMAND.
func Parse(reply resp.Value) (*Table, error) {
	t := Builtin()
	for _, entry := range reply.Items {
		if c := parseCommand(entry); c != nil {
			t.commands[c.Name] = c
		}
	}
	if t.commands["get"] == nil && t.commands["set"] == nil {
		return nil, errors.New("its reply to COMMAND lists neither GET nor SET, so it is no data node")
	}
	return t, nil
}

func parseCommand(entry resp.Value) *Command {
	const name, arity, flags, firstKey, lastKey, keyStep, subcommands = 0, 1, 2, 3, 4, 5, 9
	fields := entry.Items
	if len(fields) <= keyStep {
		return nil
	}
	has := func(flag string) bool {
		return slices.ContainsFunc(fields[flags].Items, func(v resp.Value) bool { return v.Str == flag })
	}
	c := describe(strings.ToLower(fields[name].Str), has)
	c.arity = int(fields[arity].Int)
	c.keys = newKeyRule(c.Name, int(fields[firstKey].Int), int(fields[lastKey].Int), has("movablekeys"))
	switch {
	case c.InCluster != Nowhere:
	case c.keys.kind == hiddenKeys: // the node's redirection will tell
		c.InCluster, c.Care = Anywhere, Private
	case c.keys.kind != noKeys:
		c.InCluster = ByKey
	}
	if c.keys.kind == streamKeys {
		prompt := *c
		prompt.Blocking, prompt.Care = false, Shared
		c.prompt = &prompt
	}
	c.subcommands = map[string]*Command{}
	// Before version 7, Redis lists no subcommands.
	for _, name := range specialSubcommands[c.Name] {
		sub := describe(c.Name+"|"+name, has)
		sub.arity = -2
		c.subcommands[name] = sub
	}
	if len(fields) > subcommands {
		for _, entry := range fields[subcommands].Items {
			if sub := parseCommand(entry); sub != nil {
				c.subcommands[strings.TrimPrefix(sub.Name, c.Name+"|")] = sub
			}
		}
	}
	return c
}

func describe(name string, has func(flag string) bool) *Command {
	c := &Command{
		Name: name, Known: true, Care: cares[name], InCluster: spreads[name],
		Script:      slices.Contains(scripts, name),
		ScriptCache: slices.Contains(scriptCache, name), CursorAt: cursors[name],
		Blocking: has("blocking") || slices.Contains(blockingBefore7, name),
		Harmless: has("readonly") || slices.Contains(harmless, name),
	}
	if c.Care != Shared {
		c.InCluster = max(c.InCluster, c.Care.spread())
	} else if root, _, _ := strings.Cut(name, "|"); root == "client" || root == "himport" {
		c.Care = Refused // most are about the connection, which is not the client's own
	} else if c.Blocking || has("admin") {
		c.Care = Private
	}
	return c
}

// Lookup returns the command that a request names. It never returns nil.
func (t *Table) Lookup(args [][]byte) *Command {
	c := find(t.commands, args[0])
	if c == nil {
		return unknown
	}
	if c.prompt != nil && blockOption(args) == 0 {
		return c.prompt
	}
	if len(c.subcommands) > 0 && len(args) > 1 {
		if sub := find(c.subcommands, args[1]); sub != nil {
			return sub
		}
	}
	return c
}

func find(commands map[string]*Command, name []byte) *Command {
	var buf [64]byte
	if len(name) > len(buf) {
		return nil
	}
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		buf[i] = c
	}
	return commands[string(buf[:len(name)])]
}

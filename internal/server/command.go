package server

import (
	"sync/atomic"

	"github.com/picket-ha/picket/internal/acl"
)

// Flags are a command's properties.
type Flags uint32

// The flags that COMMAND INFO shows, in its order. The server itself acts on
// NoAuth; the others are for the role to act on.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	PubSub
	NoScript
	Blocking
	Loading
	Stale
	SkipMonitor
	SkipSlowlog
	Fast
	NoAuth
	NoMulti
	AllowBusy

	// MayReplicate marks a command that is no write, yet can reach the replication stream.
	MayReplicate
	// WhileSubscribed marks what a subscribed RESP2 client may still run.
	WhileSubscribed
	// RoleFlag and the bits above it are the role's to define.
	RoleFlag
)

var flagNames = []string{
	"write", "readonly", "denyoom", "admin", "pubsub", "noscript", "blocking", "loading", "stale",
	"skip_monitor", "skip_slowlog", "fast", "no_auth", "no_multi", "allow_busy",
}

// Names lists the flags that COMMAND INFO shows.
func (f Flags) Names() []string {
	var names []string
	for i, name := range flagNames {
		if f&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// Handler runs a command whose arity has been checked, and writes its reply
// to c. args starts with the command's name, and is valid only during the call.
type Handler func(c *Conn, args [][]byte)

// Command is all that is known of a command or a subcommand.
type Command struct {
	Name string // in lower case; a subcommand's is its own word alone
	// Arity counts the name, and a subcommand's too. A negative one is a minimum.
	Arity int
	Flags Flags
	Keys  Keys
	// Channels says which arguments the ACL checks as channels.
	Channels Channels
	// Categories gets those that follow from Flags when the command is added.
	Categories acl.Category

	// Group and Since are as in Redis's docs; a subcommand inherits them.
	Group, Since string
	Syntax       string // the arguments, as in "key [NX|XX]"
	Summary      string

	// Subcommands get a HELP unless they have one. Handler then runs only if
	// there is no argument.
	Subcommands []*Command
	Handler     Handler

	parent   *Command
	fullName string
	children index
	stats    commandCounters
}

type commandCounters struct{ calls, nanos, rejected, failed atomic.Int64 }

// Keys locates a command's keys.
type Keys struct {
	// First, Last and Step are positions, the name being 0. A negative Last
	// counts from the end.
	First, Last, Step int
	// Find, if set, gives the positions instead. It must bear malformed arguments.
	Find func(args [][]byte) []int
	// Access defaults to reading for a ReadOnly command, and to reading and
	// writing for any other. FirstAccess overrides it for the first key.
	Access, FirstAccess acl.Access
	// Narrow, if set, gives the part of Access that a request's options call for.
	Narrow func(args [][]byte) acl.Access
}

// Channels says which of a command's arguments are channels.
type Channels uint8

// The shapes of the pub/sub commands.
const (
	NoChannels Channels = iota
	FirstIsChannel
	AllAreChannels
	AllArePatterns
)

// FullName returns a name such as "get" or "client|list".
func (cmd *Command) FullName() string { return cmd.fullName }

// Root returns the command that cmd is a subcommand of, or else cmd.
func (cmd *Command) Root() *Command {
	if cmd.parent != nil {
		return cmd.parent
	}
	return cmd
}

// Has reports whether cmd has any of the flags.
func (cmd *Command) Has(flags Flags) bool { return cmd.Flags&flags != 0 }

// Accepts reports whether so many arguments, the name included, fit cmd's arity.
func (cmd *Command) Accepts(argCount int) bool {
	return argCount == cmd.Arity || cmd.Arity < 0 && argCount >= -cmd.Arity
}

// AppendKeys appends the keys among args, which must fit cmd's arity.
func (cmd *Command) AppendKeys(keys []acl.Key, args [][]byte) []acl.Key {
	spec, first := &cmd.Keys, len(keys)
	access := cmd.keyAccess()
	if spec.Narrow != nil {
		access = spec.Narrow(args)
	}
	if spec.Find != nil {
		for _, i := range spec.Find(args) {
			if 0 < i && i < len(args) {
				keys = append(keys, acl.Key{Index: i, Access: access})
			}
		}
	} else if spec.First > 0 {
		last := min(spec.Last, len(args)-1)
		if last < 0 {
			last += len(args)
		}
		for i := spec.First; i <= last; i += spec.Step {
			keys = append(keys, acl.Key{Index: i, Access: access})
		}
	}
	if len(keys) > first && spec.FirstAccess != 0 {
		keys[first].Access = spec.FirstAccess
	}
	return keys
}

func (cmd *Command) keyAccess() acl.Access {
	switch {
	case cmd.Keys.Access != 0:
		return cmd.Keys.Access
	case cmd.Has(ReadOnly):
		return acl.Read
	}
	return acl.Read | acl.Write
}

func (cmd *Command) impliedCategories() acl.Category {
	var implied acl.Category
	for flag, categories := range map[Flags]acl.Category{
		Write: acl.Writes, Admin: acl.Admin | acl.Dangerous, PubSub: acl.PubSub, Fast: acl.Fast, Blocking: acl.Blocking,
	} {
		if cmd.Has(flag) {
			implied |= categories
		}
	}
	if cmd.Has(ReadOnly) && cmd.Categories&acl.Scripting == 0 {
		implied |= acl.Reads
	}
	if (implied|cmd.Categories)&acl.Fast == 0 {
		implied |= acl.Slow
	}
	return implied
}

// Errors that many commands share.
const (
	SyntaxError     = "ERR syntax error"
	NotIntegerError = "ERR value is not an integer or out of range"
)

// ArityError is the reply to the wrong number of arguments.
func ArityError(fullName string) string {
	return "ERR wrong number of arguments for '" + fullName + "' command"
}

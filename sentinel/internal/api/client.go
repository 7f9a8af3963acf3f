package api

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// clientSubcommands are those about keys and blocking, of which a sentinel has
// none. Clients send them to every server all the same, and some give up on an
// error.
func clientSubcommands() []*server.Command {
	subcommands := []*server.Command{
		{
			Name: "tracking", Arity: -3, Handler: setTracking,
			Syntax:  "ON|OFF [REDIRECT id] [PREFIX prefix] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			Summary: "Turns tracking on or off. A sentinel has no keys, so it never sends an invalidation.",
		},
		{Name: "caching", Arity: 3, Handler: setCaching, Syntax: "YES|NO", Summary: "Opts the next command in or out of tracking."},
		{Name: "trackinginfo", Arity: 2, Handler: trackingInfo, Summary: "Describes the connection's tracking."},
		{
			Name: "getredir", Arity: 2, Summary: "Returns the client that invalidations would go to.",
			Handler: func(c *server.Conn, _ [][]byte) { c.Int(trackingOf(c).redirect) },
		},
		{
			Name: "unblock", Arity: -3, Flags: server.Admin, Syntax: "id [TIMEOUT|ERROR]",
			Summary: "Answers 0, since no client of a sentinel blocks.", Handler: unblock,
		},
		{
			Name: "pause", Arity: -3, Flags: server.Admin, Syntax: "milliseconds [WRITE|ALL]",
			Summary: "Is refused, since it would also hold the votes of other sentinels.",
			Handler: func(c *server.Conn, _ [][]byte) { c.Error("ERR a sentinel's clients cannot be paused") },
		},
		{
			Name: "unpause", Arity: 2, Flags: server.Admin, Summary: "Answers OK, since a sentinel is never paused.",
			Handler: func(c *server.Conn, _ [][]byte) { c.OK() },
		},
	}
	for _, sub := range subcommands {
		sub.Flags, sub.Categories = sub.Flags|server.Management, acl.Connection
	}
	return subcommands
}

// tracking is what a client has asked for, kept as its connection's State.
type tracking struct {
	flags    []string
	redirect int64
	prefixes []string
}

func trackingOf(c *server.Conn) tracking {
	if t, ok := c.State.(tracking); ok {
		return t
	}
	return tracking{flags: []string{"off"}, redirect: -1}
}

func setTracking(c *server.Conn, args [][]byte) {
	t := tracking{flags: []string{"on"}}
	for rest := args[3:]; len(rest) > 0; rest = rest[1:] {
		switch word := strings.ToLower(string(rest[0])); {
		case word == "prefix" && len(rest) > 1:
			t.prefixes, rest = append(t.prefixes, string(rest[1])), rest[1:]
		case word == "redirect" && len(rest) > 1:
			if t.redirect, _ = resp.ParseInt(rest[1]); c.Server().Client(t.redirect) == nil {
				c.Error("ERR The client ID you want redirect to does not exist")
				return
			}
			rest = rest[1:]
		case slices.Contains([]string{"bcast", "optin", "optout", "noloop"}, word):
			t.flags = append(t.flags, word)
		default:
			c.Error(server.SyntaxError)
			return
		}
	}
	switch {
	case resp.IsWord(args[2], "on"):
		c.State = t
		c.OK()
	case resp.IsWord(args[2], "off"):
		c.State = nil
		c.OK()
	default:
		c.Error(server.SyntaxError)
	}
}

func setCaching(c *server.Conn, args [][]byte) {
	answer := strings.ToUpper(string(args[2]))
	flags, mode := trackingOf(c).flags, map[string]string{"YES": "optin", "NO": "optout"}[answer]
	switch {
	case flags[0] == "off":
		c.Error("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case mode == "":
		c.Error(server.SyntaxError)
	case !slices.Contains(flags, mode):
		c.Errorf("ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.", answer, strings.ToUpper(mode))
	default:
		c.OK()
	}
}

func trackingInfo(c *server.Conn, _ [][]byte) {
	t := trackingOf(c)
	c.Map(3)
	c.BulkString("flags")
	c.Set(len(t.flags))
	for _, flag := range t.flags {
		c.BulkString(flag)
	}
	c.BulkString("redirect")
	c.Int(t.redirect)
	c.BulkString("prefixes")
	c.BulkStrings(t.prefixes...)
}

func unblock(c *server.Conn, args [][]byte) {
	if _, ok := resp.ParseInt(args[2]); ok {
		c.Int(0)
	} else {
		c.Error(server.NotIntegerError)
	}
}

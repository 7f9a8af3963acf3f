package server

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
)

const inspectsPubSub = PubSub | Loading | Stale

func pubSubCommands() []*Command {
	return slices.Concat(
		channelSpace.commands("channel", "2.0.0", AllAreChannels),
		patternSpace.commands("pattern", "2.0.0", AllArePatterns),
		[]*Command{{
			Name: "pubsub", Arity: -2, Group: "pubsub", Since: "2.8.0", Summary: "Inspects subscriptions.",
			Subcommands: append(channelSpace.inspectors("", "channel"), &Command{
				Name: "numpat", Arity: 2, Flags: inspectsPubSub, Summary: "Counts the different patterns that are subscribed to.",
				Handler: func(c *Conn, _ [][]byte) { c.Int(int64(c.server.hub.size(patternSpace))) },
			}),
		}},
	)
}

// AddShardSubscriptions adds SSUBSCRIBE, SUNSUBSCRIBE and their PUBSUB
// subcommands, for a role that has SPUBLISH.
func (t *Table) AddShardSubscriptions() {
	t.Add(shardSpace.commands("shardchannel", "7.0.0", AllAreChannels)...)
	t.AddSubcommands("pubsub", shardSpace.inspectors("shard", "shardchannel")...)
}

func (sp space) commands(noun, since string, channels Channels) []*Command {
	const flags = PubSub | NoScript | Loading | Stale | WhileSubscribed
	return []*Command{
		{
			Name: sp.prefix() + "subscribe", Arity: -2, Flags: flags, Channels: channels, Group: "pubsub", Since: since,
			Syntax: noun + " [" + noun + " ...]", Summary: "Listens for the messages of each " + noun + ".", Handler: sp.subscribe,
		},
		{
			Name: sp.prefix() + "unsubscribe", Arity: -1, Flags: flags, Group: "pubsub", Since: since,
			Syntax: "[" + noun + " ...]", Summary: "Stops listening to each " + noun + " given, or to all.", Handler: sp.unsubscribe,
		},
	}
}

func (sp space) inspectors(prefix, noun string) []*Command {
	return []*Command{
		{
			Name: prefix + "channels", Arity: -2, Flags: inspectsPubSub, Syntax: "[pattern]",
			Summary: "Lists each " + noun + " that has a subscriber.", Handler: sp.listChannels,
		},
		{
			Name: prefix + "numsub", Arity: -2, Flags: inspectsPubSub, Syntax: "[" + noun + " ...]",
			Summary: "Counts the subscribers of each " + noun + ".", Handler: sp.countSubscribers,
		},
	}
}

func (sp space) subscribe(c *Conn, args [][]byte) {
	if c.socket == nil {
		c.Error("ERR this connection cannot subscribe")
		return
	}
	names := resp.Strings(args[1:])
	counts, refusal := c.server.hub.join(c, sp, names)
	if refusal != "" {
		c.Error(refusal)
		return
	}
	for i := range names {
		c.confirm(sp.prefix()+"subscribe", &names[i], counts[i])
	}
}

func (sp space) unsubscribe(c *Conn, args [][]byte) {
	h, verb := &c.server.hub, sp.prefix()+"unsubscribe"
	names := resp.Strings(args[1:])
	if len(names) == 0 {
		names = h.topicsOf(c, sp)
	}
	if len(names) == 0 {
		c.confirm(verb, nil, h.leave(c, sp, ""))
	}
	for i, name := range names {
		count := h.leave(c, sp, name)
		c.settlePushes()
		c.confirm(verb, &names[i], count)
	}
}

// settlePushes puts the pushes that are under way in front of the reply, for a
// command after which the client expects none, or none in that protocol.
// Inside EXEC's array there is no place for them.
func (c *Conn) settlePushes() {
	if c.batch.depth == 1 {
		c.dropMutedReply()
		c.takePushes()
		c.batch.replyStart = c.Len()
	}
}

// confirm writes a push, which CLIENT REPLY does not silence.
func (c *Conn) confirm(verb string, name *string, count int) {
	c.Push(3)
	c.BulkString(verb)
	if name == nil {
		c.Null()
	} else {
		c.BulkString(*name)
	}
	c.Int(int64(count))
	if c.batch.depth == 1 {
		c.batch.replyStart = c.Len()
	}
}

func (sp space) listChannels(c *Conn, args [][]byte) {
	if len(args) > 3 {
		c.Error(SubcommandSyntaxError(args))
		return
	}
	c.BulkStrings(slices.DeleteFunc(c.server.hub.names(sp), func(name string) bool {
		return len(args) == 3 && !glob.Match(args[2], name)
	})...)
}

func (sp space) countSubscribers(c *Conn, args [][]byte) {
	c.Array(2 * len(args[2:]))
	for _, name := range args[2:] {
		c.Bulk(name)
		c.Int(int64(c.server.hub.subscribers(sp, name)))
	}
}

// SubcommandSyntaxError is the reply to a subcommand whose arguments fit its
// arity but none of its forms.
func SubcommandSyntaxError(args [][]byte) string {
	return "ERR unknown subcommand or wrong number of arguments for '" + string(excerpt(args[1], maxExcerptBytes)) +
		"'. Try " + strings.ToUpper(string(args[0])) + " HELP."
}

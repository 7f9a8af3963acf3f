package server

import (
	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/version"
)

func connectionCommands() []*Command {
	const always = NoScript | Loading | Stale | Fast | NoAuth | AllowBusy
	commands := []*Command{
		{
			Name: "auth", Arity: -2, Flags: always, Since: "1.0.0", Handler: auth,
			Syntax: "[username] password", Summary: "Authenticates the connection.",
		},
		{
			Name: "hello", Arity: -1, Flags: always, Since: "6.0.0", Handler: hello,
			Syntax:  "[protover [AUTH username password] [SETNAME name]]",
			Summary: "Chooses the protocol, and describes the server.",
		},
		{
			Name: "ping", Arity: -1, Flags: Fast | WhileSubscribed, Since: "1.0.0", Handler: ping,
			Syntax: "[message]", Summary: "Answers PONG, or the message.",
		},
		{
			Name: "quit", Arity: -1, Flags: always | WhileSubscribed, Since: "1.0.0", Handler: quit,
			Summary: "Closes the connection.",
		},
		{
			Name: "reset", Arity: 1, Flags: always | WhileSubscribed, Since: "6.2.0", Handler: reset,
			Summary: "Returns the connection to the state of a new one.",
		},
	}
	for _, cmd := range commands {
		cmd.Group, cmd.Categories = "connection", acl.Connection
	}
	return commands
}

func auth(c *Conn, args [][]byte) {
	switch {
	case len(args) > 3:
		c.Error(SyntaxError)
	case len(args) == 3:
		if c.logIn(string(args[1]), string(args[2]), "AUTH") {
			c.OK()
		}
	case c.server.users.Default().Permissions().Open():
		c.Error("ERR AUTH <password> called without any password configured for the default user. " +
			"Are you sure your configuration is correct?")
	case c.logIn(acl.DefaultName, string(args[1]), "AUTH"):
		c.OK()
	}
}

// logIn replies only if it fails.
func (c *Conn) logIn(name, password, command string) bool {
	user := c.server.users.Authenticate(name, password)
	if user == nil {
		c.logDenial(acl.DeniedAuth, "toplevel", command, name)
		c.Error("WRONGPASS invalid username-password pair or user is disabled.")
		return false
	}
	c.SetUser(user)
	return true
}

type helloRequest struct {
	resp3             bool
	credentials, name [][]byte
}

func parseHello(args [][]byte, resp3 bool) (h helloRequest, refusal string) {
	if h.resp3 = resp3; len(args) == 1 {
		return h, ""
	}
	protocol, ok := resp.ParseInt(args[1])
	if !ok {
		return h, "ERR Protocol version is not an integer or out of range"
	}
	if protocol != 2 && protocol != 3 {
		return h, "NOPROTO unsupported protocol version"
	}
	h.resp3 = protocol == 3
	for rest := args[2:]; len(rest) > 0; {
		switch {
		case resp.IsWord(rest[0], "auth") && len(rest) >= 3:
			h.credentials, rest = rest[1:3], rest[3:]
		case resp.IsWord(rest[0], "setname") && len(rest) >= 2:
			h.name, rest = rest[1:2], rest[2:]
			if refusal := checkLabel("Client names", h.name[0]); refusal != "" {
				return h, refusal
			}
		default:
			return h, "ERR Syntax error in HELLO option '" + string(rest[0]) + "'"
		}
	}
	return h, ""
}

func hello(c *Conn, args [][]byte) {
	h, refusal := parseHello(args, c.RESP3)
	if refusal != "" {
		c.Error(refusal)
		return
	}
	if h.credentials != nil && !c.logIn(string(h.credentials[0]), string(h.credentials[1]), "HELLO") {
		return
	}
	if c.needsAuth() {
		c.Error("NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
		return
	}
	if h.name != nil {
		c.relabel(func(l *labels) { l.name = string(h.name[0]) })
	}
	c.setProtocol(h.resp3)
	c.describeServer()
}

func (c *Conn) describeServer() {
	role := &c.server.role
	if role.ReplicationRole != nil {
		c.Map(7)
	} else {
		c.Map(6)
	}
	c.Field("server", "redis")
	c.Field("version", version.Redis)
	c.BulkString("proto")
	c.Int(c.protocol())
	c.BulkString("id")
	c.Int(c.id)
	c.Field("mode", role.Mode)
	if role.ReplicationRole != nil {
		c.Field("role", role.ReplicationRole())
	}
	c.BulkString("modules")
	c.Array(0)
}

func (c *Conn) protocol() int64 {
	if c.SpeaksRESP3() {
		return 3
	}
	return 2
}

func (c *Conn) setProtocol(resp3 bool) {
	// The hub's lock keeps out a message that is being encoded for the old protocol.
	if c.Subscribed() {
		c.server.hub.mu.Lock()
		defer c.server.hub.mu.Unlock()
	}
	c.settlePushes()
	c.RESP3 = resp3
	c.speaksRESP3.Store(resp3)
}

func ping(c *Conn, args [][]byte) {
	switch {
	case len(args) > 2:
		c.Error(ArityError("ping"))
	case c.Subscribed() && !c.RESP3:
		c.BulkStrings("pong", append(resp.Strings(args[1:]), "")[0])
	case len(args) == 2:
		c.Bulk(args[1])
	default:
		c.Status("PONG")
	}
}

func quit(c *Conn, _ [][]byte) {
	c.OK()
	c.CloseAfterReply()
}

func reset(c *Conn, _ [][]byte) {
	if c.socket == nil || Kind(c.kind.Load()) != KindNormal {
		c.Error("ERR can only reset normal client connections")
		return
	}
	if c.server.role.Reset != nil {
		c.server.role.Reset(c)
	}
	c.server.hub.leaveAll(c)
	c.setProtocol(false)
	c.logOut()
	c.relabel(func(l *labels) { l.name = "" })
	c.noEvict.Store(false)
	c.batch.repliesOff, c.batch.muted = false, false
	c.Status("RESET")
}

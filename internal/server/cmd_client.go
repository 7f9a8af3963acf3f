package server

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
)

// Management has the flags of a command that is about the server, not its data.
const Management = NoScript | Loading | Stale

func clientCommand() *Command {
	subcommands := []*Command{
		{
			Name: "id", Arity: 2, Summary: "Returns the connection's id.",
			Handler: func(c *Conn, _ [][]byte) { c.Int(c.id) },
		},
		{
			Name: "info", Arity: 2, Summary: "Describes the connection.",
			Handler: func(c *Conn, _ [][]byte) { c.Verbatim("txt", c.Info()+"\n") },
		},
		{
			Name: "list", Arity: -2, Flags: Admin, Handler: clientList,
			Syntax: "[TYPE NORMAL|MASTER|REPLICA|PUBSUB | ID id [id ...]]", Summary: "Describes the connections.",
		},
		{
			Name: "kill", Arity: -3, Flags: Admin, Handler: clientKill, Summary: "Closes the connections that match every filter.",
			Syntax: "ip:port | [ID id] [TYPE type] [USER name] [ADDR ip:port] [LADDR ip:port] [SKIPME YES|NO]",
		},
		{Name: "setname", Arity: 3, Handler: clientSetName, Syntax: "name", Summary: "Names the connection."},
		{Name: "getname", Arity: 2, Handler: clientGetName, Summary: "Returns the connection's name."},
		{
			Name: "setinfo", Arity: 4, Handler: clientSetInfo,
			Syntax: "LIB-NAME|LIB-VER value", Summary: "Records the client library's name or version.",
		},
		{Name: "reply", Arity: 3, Handler: clientReply, Syntax: "ON|OFF|SKIP", Summary: "Turns replies on or off, or skips the next."},
		{
			Name: "no-evict", Arity: 3, Flags: Admin, Handler: clientNoEvict,
			Syntax: "ON|OFF", Summary: "Only sets the flag e in CLIENT LIST, since no client is ever evicted.",
		},
	}
	for _, sub := range subcommands {
		sub.Flags, sub.Categories = sub.Flags|Management, acl.Connection
	}
	return &Command{
		Name: "client", Arity: -2, Group: "connection", Since: "2.4.0",
		Summary: "Inspects and manages connections.", Subcommands: subcommands,
	}
}

// Info returns c's line of CLIENT LIST. It calls the Describe hook.
func (c *Conn) Info() string {
	s, details := c.server, ClientDetails{Multi: -1, Redirect: -1}
	if s.role.Describe != nil && c.socket != nil {
		s.role.Describe(c, &details)
	}
	command, username := "NULL", "(superuser)"
	if cmd := c.lastCommand.Load(); cmd != nil {
		command = cmd.fullName
	}
	if user := c.User(); user != nil {
		username = user.Name()
	}
	l, topics, now, unread := c.labels.Load(), s.hub.countsOf(c), s.now(), c.unreadBytes()
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=%d name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=0 qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d events=r "+
		"cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s",
		c.id, c.addrText(c.RemoteAddr()), c.addrText(c.LocalAddr()), c.descriptor(), l.name,
		(now-c.created)/time.Second, (now-time.Duration(c.lastActive.Load()))/time.Second, c.flagLetters(details.Flags),
		details.DB, topics[channelSpace], topics[patternSpace], topics[shardSpace], details.Multi, unread, unread,
		command, username, details.Redirect, c.protocol(), l.libName, l.libVersion)
}

func (c *Conn) overUnixSocket() bool {
	_, ok := c.LocalAddr().(*net.UnixAddr)
	return ok
}

func (c *Conn) addrText(addr net.Addr) string {
	switch {
	case c.overUnixSocket():
		return c.LocalAddr().String() + ":0"
	case addr == nil:
		return "?:0"
	}
	return addr.String()
}

func (c *Conn) descriptor() int64 {
	descriptor := int64(-1)
	if conn, ok := c.raw.(syscall.Conn); ok {
		if raw, err := conn.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { descriptor = int64(fd) })
		}
	}
	return descriptor
}

func (c *Conn) flagLetters(roles string) string {
	letters := [...]string{KindPubSub: "P", KindReplica: "S", KindMaster: "M", KindPeer: "g"}[c.Kind()] + roles
	if c.blocked.Load() && !strings.Contains(roles, "b") {
		letters += "b"
	}
	if c.overUnixSocket() {
		letters += "U"
	}
	if c.noEvict.Load() {
		letters += "e"
	}
	return cmp.Or(letters, "N")
}

func parseKind(name []byte) (kind Kind, refusal string) {
	kind, ok := map[string]Kind{
		"normal": KindNormal, "pubsub": KindPubSub, "replica": KindReplica, "slave": KindReplica, "master": KindMaster,
	}[strings.ToLower(string(name))]
	if !ok {
		return 0, "ERR Unknown client type '" + string(name) + "'"
	}
	return kind, ""
}

func clientList(c *Conn, args [][]byte) {
	clients, refusal := c.server.selectClients(args[2:])
	if refusal != "" {
		c.Error(refusal)
		return
	}
	var lines strings.Builder
	for _, client := range clients {
		lines.WriteString(client.Info() + "\n")
	}
	c.Verbatim("txt", lines.String())
}

func (s *Server) selectClients(filter [][]byte) (clients []*Conn, refusal string) {
	switch {
	case len(filter) == 0:
		return s.Clients(), ""
	case len(filter) == 2 && resp.IsWord(filter[0], "type"):
		kind, refusal := parseKind(filter[1])
		return slices.DeleteFunc(s.Clients(), func(c *Conn) bool { return c.Kind() != kind }), refusal
	case len(filter) < 2 || !resp.IsWord(filter[0], "id"):
		return nil, SyntaxError
	}
	for _, arg := range filter[1:] {
		id, ok := resp.ParseInt(arg)
		if !ok {
			return nil, "ERR Invalid client ID"
		}
		if c := s.Client(id); c != nil {
			clients = append(clients, c)
		}
	}
	return clients, ""
}

func clientKill(c *Conn, args [][]byte) {
	filters, oldForm := args[2:], len(args) == 3
	if oldForm {
		filters = [][]byte{[]byte("addr"), args[2], []byte("skipme"), []byte("no")}
	}
	if len(filters)%2 != 0 {
		c.Error(SyntaxError)
		return
	}
	tests := map[string]func(*Conn) bool{"skipme": func(other *Conn) bool { return other != c }}
	for pair := range slices.Chunk(filters, 2) {
		name := strings.ToLower(string(pair[0]))
		test, refusal := c.parseKillFilter(name, pair[1])
		if refusal != "" {
			c.Error(refusal)
			return
		}
		tests[name] = test
	}
	victims := c.server.allConns()
	for _, test := range tests {
		victims = slices.DeleteFunc(victims, func(other *Conn) bool { return !test(other) })
	}
	for _, victim := range victims {
		c.dismiss(victim)
	}
	switch {
	case !oldForm:
		c.Int(int64(len(victims)))
	case len(victims) == 0:
		c.Error("ERR No such client")
	default:
		c.OK()
	}
}

// dismiss closes victim. If that is c itself, it still gets its reply.
func (c *Conn) dismiss(victim *Conn) {
	if victim == c {
		c.CloseAfterReply()
	} else {
		victim.Kill()
	}
}

func (c *Conn) parseKillFilter(name string, value []byte) (test func(*Conn) bool, refusal string) {
	switch name {
	case "id":
		id, _ := resp.ParseInt(value)
		if id < 1 {
			return nil, "ERR client-id should be greater than 0"
		}
		return func(other *Conn) bool { return other.id == id }, ""
	case "type":
		kind, refusal := parseKind(value)
		return func(other *Conn) bool { return other.Kind() == kind }, refusal
	case "addr":
		return func(other *Conn) bool { return other.addrText(other.RemoteAddr()) == string(value) }, ""
	case "laddr":
		return func(other *Conn) bool { return other.addrText(other.LocalAddr()) == string(value) }, ""
	case "user":
		user := c.server.users.Get(string(value))
		if user == nil {
			return nil, "ERR No such user '" + string(value) + "'"
		}
		return func(other *Conn) bool { return other.User() == user }, ""
	case "skipme":
		if skip := resp.IsWord(value, "yes"); skip || resp.IsWord(value, "no") {
			return func(other *Conn) bool { return !skip || other != c }, ""
		}
	}
	return nil, SyntaxError
}

// checkLabel keeps a client's own words from forging fields of CLIENT LIST.
func checkLabel(what string, label []byte) (refusal string) {
	if len(label) > maxNameBytes {
		return fmt.Sprintf("ERR %s cannot be longer than %d bytes.", what, maxNameBytes)
	}
	if bytes.ContainsFunc(label, func(r rune) bool { return r < '!' || r > '~' }) {
		return "ERR " + what + " cannot contain spaces, newlines or special characters."
	}
	return ""
}

func (c *Conn) relabel(change func(*labels)) {
	l := *c.labels.Load()
	change(&l)
	c.labels.Store(&l)
}

func (c *Conn) setLabel(what string, label []byte, change func(*labels)) {
	if refusal := checkLabel(what, label); refusal != "" {
		c.Error(refusal)
		return
	}
	c.relabel(change)
	c.OK()
}

func clientSetName(c *Conn, args [][]byte) {
	c.setLabel("Client names", args[2], func(l *labels) { l.name = string(args[2]) })
}

func clientSetInfo(c *Conn, args [][]byte) {
	switch {
	case resp.IsWord(args[2], "lib-name"):
		c.setLabel("lib-name", args[3], func(l *labels) { l.libName = string(args[3]) })
	case resp.IsWord(args[2], "lib-ver"):
		c.setLabel("lib-ver", args[3], func(l *labels) { l.libVersion = string(args[3]) })
	default:
		c.Errorf("ERR Unrecognized option '%s'", args[2])
	}
}

func clientGetName(c *Conn, _ [][]byte) {
	if name := c.Name(); name != "" {
		c.BulkString(name)
	} else {
		c.Null()
	}
}

func clientReply(c *Conn, args [][]byte) {
	b := &c.batch
	switch {
	case b.depth > 1:
		c.Error("ERR CLIENT REPLY is not allowed inside a transaction")
	case resp.IsWord(args[2], "on"):
		b.repliesOff, b.muted = false, false
		c.OK()
	case resp.IsWord(args[2], "off"):
		b.repliesOff = true
	case resp.IsWord(args[2], "skip"):
		b.skipNext = true
	default:
		c.Error(SyntaxError)
	}
}

func clientNoEvict(c *Conn, args [][]byte) {
	on := resp.IsWord(args[2], "on")
	if !on && !resp.IsWord(args[2], "off") {
		c.Error(SyntaxError)
		return
	}
	c.noEvict.Store(on)
	c.OK()
}

package relay

import (
	"fmt"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

var replyOK = []byte("+OK\r\n")

// handle takes one request from the client.
func (s *session) handle(cmd resp.Command) {
	c := s.worker.routes.Commands.Lookup(cmd.Args)
	if s.standing != admitted && !needsNoLogin(c) {
		if refusal := s.admit(); refusal != nil {
			s.reply(refusal)
			return
		}
		c = s.worker.routes.Commands.Lookup(cmd.Args) // only now are the nodes' commands sure to be known
	}
	if cmd.Raw[0] != '*' {
		cmd.Raw = resp.AppendCommand(nil, cmd.Args...)
	}
	if s.tracking != nil {
		s.tracking.turn(c, s.tx.open)
	}
	if objection := s.objection(c, cmd.Args); objection != "" {
		s.worker.proxy.metrics.failed.WithLabelValues(failedUnsupported).Inc()
		s.tx.spoiled = s.tx.open
		s.replyError(objection)
		return
	}
	switch {
	case s.tx.open && c.Care != catalog.Session:
		s.enqueue(c, cmd)
	case c.Care == catalog.Session:
		s.handleOwn(c, cmd)
	case s.listening():
		s.pong(cmd.Args)
	case s.worker.proxy.sharded:
		s.spread(c, cmd)
	default:
		s.submit(s.requestFor(c, cmd))
	}
	if c.ScriptCache && c.Name == "script|flush" {
		s.awaitReplies() // or the commands behind it would load again what it removes
	}
}

func needsNoLogin(c *catalog.Command) bool {
	switch c.Name {
	case "auth", "hello", "quit", "reset", "post", "host:":
		return true
	}
	return false
}

// objection returns the error for a request that the proxy will not pass on, or "".
func (s *session) objection(c *catalog.Command, args [][]byte) string {
	sharded := s.worker.proxy.sharded
	switch {
	case !c.Known && (s.tx.open || s.readsOnly || s.listening()):
		return fmt.Sprintf("ERR unknown command '%.128s'", args[0])
	case !c.Accepts(len(args)):
		return fmt.Sprintf("ERR wrong number of arguments for '%s' command", c.Name)
	case c.Care == catalog.Refused:
		return fmt.Sprintf("ERR %s is not available through the proxy, whose connections to the nodes are shared and may move; connect to a node", title(c, args))
	case s.listening() && !allowedWhileListening(c):
		return fmt.Sprintf("ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", c.Name)
	case s.readsOnly && !c.Harmless && c.Care != catalog.Session:
		return fmt.Sprintf("READONLY This port of the proxy takes only reads, and %s is not one", title(c, args))
	case sharded && c.InCluster == catalog.Nowhere:
		return fmt.Sprintf("ERR %s cannot be routed: it names no key, and is about one node; connect to that node", title(c, args))
	case sharded && (c.Name == "ssubscribe" || c.Name == "sunsubscribe"):
		return fmt.Sprintf("ERR %s is not available through a cluster's proxy; use SUBSCRIBE and PUBLISH", title(c, args))
	}
	return ""
}

// title names a command as its documentation does.
func title(c *catalog.Command, args [][]byte) string {
	if c.Name == "client" && len(args) > 1 {
		return fmt.Sprintf("CLIENT %.32s", strings.ToUpper(string(args[1])))
	}
	return strings.ToUpper(strings.ReplaceAll(c.Name, "|", " "))
}

// handleOwn takes the commands that are about the session.
func (s *session) handleOwn(c *catalog.Command, cmd resp.Command) {
	switch c.Name {
	case "quit":
		s.reply(replyOK)
		s.standing, s.leaving = gone, true
		return
	case "post", "host:": // a web page has been made to send a request here
		s.standing, s.leaving = gone, true
		return
	case "reset":
		s.reset()
		return
	case "multi", "exec", "discard", "watch", "unwatch":
		s.transact(c, cmd)
		return
	}
	if s.tx.open {
		s.tx.spoiled = true
		s.replyError(fmt.Sprintf("ERR %s cannot be part of a transaction through the proxy", title(c, cmd.Args)))
		return
	}
	switch c.Name {
	case "auth":
		s.auth(cmd)
	case "hello":
		s.hello(cmd.Args)
	case "select":
		s.selectDB(cmd)
	case "client|setname", "client|getname":
		s.clientName(c, cmd.Args)
	case "client|tracking":
		s.clientTracking(cmd)
	case "client|caching":
		s.clientCaching(cmd.Args)
	case "client|trackinginfo", "client|getredir":
		s.submit(s.aboutTracking(cmd.Raw))
	case "wait":
		s.wait(c, cmd)
	default:
		s.subscribe(c.Name, cmd)
	}
}

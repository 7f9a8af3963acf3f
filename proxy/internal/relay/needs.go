package relay

import (
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

// needs is what a request relies on at its node, beyond its link's identity.
// It travels with the request, and so holds wherever that is sent or repeated.
type needs struct {
	scripts []*script
	// unknownScripts are named by it, and the proxy has no copy of them.
	unknownScripts []string
	flushesScripts bool
	cursors        []cursor
	// caching is the argument of the CLIENT CACHING that came before it.
	caching string
}

func (s *session) hasNeeds(c *catalog.Command) bool {
	return c.ScriptCache || c.CursorAt > 0 || s.tracking != nil && s.tracking.caching != ""
}

// addNeeds notes those of a command, and returns it as a node is to get it. In
// a transaction, item is the index of its reply.
func (s *session) addNeeds(n *needs, c *catalog.Command, cmd resp.Command, item int) resp.Command {
	if s.tracking != nil {
		n.caching = s.tracking.caching
	}
	switch {
	case c.ScriptCache:
		s.worker.proxy.scripts.note(n, c, cmd.Args)
	case c.CursorAt > 0:
		return s.openCursor(n, c, cmd, item)
	}
	return cmd
}

// provide sends what must come before a request.
func (l *link) provide(r *request) {
	n := r.needs
	for _, script := range n.scripts {
		l.load(script)
	}
	if len(n.cursors) > 0 {
		l.identify()
	}
	if n.caching != "" && l.tracked {
		l.tell("CLIENT", "CACHING", n.caching)
		if r.asking() { // which uses up CLIENT CACHING
			r.session.queuePush(invalidateAll)
		}
	}
}

// conclude turns a node's reply, which is no error, into the client's.
func (l *link) conclude(r *request, reply []byte) []byte {
	if r.needs.flushesScripts {
		l.worker.proxy.scripts.flush()
	}
	if len(r.needs.cursors) > 0 {
		return l.sealCursors(r, reply)
	}
	return reply
}

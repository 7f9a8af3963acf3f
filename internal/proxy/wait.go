package proxy

import (
	"slices"

	"github.com/picket-ha/picket/internal/proxy/catalog"
	"github.com/picket-ha/picket/internal/resp"
)

// writes remembers where a client has written, since WAIT vouches only for the
// writes of the connection that it is sent on.
type writes struct {
	links []*link
	// waited means that a WAIT has covered them, so that the next write starts afresh.
	waited bool
	// pinned keeps the client to private links, as it uses WAIT.
	pinned bool
}

func (ws *writes) add(l *link) {
	if ws.waited {
		ws.links, ws.waited = ws.links[:0], false
	}
	if !slices.Contains(ws.links, l) {
		ws.links = append(slices.DeleteFunc(ws.links, func(old *link) bool { return old.dead && old.addr == l.addr }), l)
	}
}

// wait sends WAIT behind the client's writes. A lost link counts as no replica.
// A shared one would block the other clients, so they move to a new link.
func (s *session) wait(c *catalog.Command, cmd resp.Command) {
	s.awaitReplies()
	s.writes.pinned, s.writes.waited, s.byNode = true, true, nil
	waits := traits{harmless: true, blocking: true, private: true, alone: true}
	if len(s.writes.links) == 0 {
		s.submit(s.newRequest(cmd.Raw, waits))
		return
	}
	j := &joiner{command: c, parts: len(s.writes.links)}
	for _, l := range s.writes.links {
		if s.worker.shared[l.endpoint] == l {
			l.retire()
			s.worker.generation++
		}
		r := s.newRequest(cmd.Raw, waits)
		r.via, r.fallback, r.then = l, ":0\r\n", j.add
		s.submit(r)
	}
}

package relay

import (
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

const noReplicas = ":0\r\n"

// writes remembers where a client has written, since WAIT vouches only for the
// writes of the connection that it is sent on.
type writes struct {
	links []*link
	// waited means that a WAIT has covered them, so that the next write starts afresh.
	waited bool
	// lost means that some of them went over a link that is dead, and no longer in links.
	lost bool
	// pinned keeps the client to private links, as it uses WAIT.
	pinned bool
}

func (ws *writes) add(l *link) {
	if ws.waited {
		ws.links, ws.waited, ws.lost = ws.links[:0], false, false
	}
	if !slices.Contains(ws.links, l) {
		before := len(ws.links)
		ws.links = slices.DeleteFunc(ws.links, func(old *link) bool { return old.dead })
		ws.lost = ws.lost || len(ws.links) < before
		ws.links = append(ws.links, l)
	}
}

// wait sends WAIT behind the client's writes. A lost link counts as no replica.
// A shared one would block the other clients, so they move to a new link.
func (s *session) wait(c *catalog.Command, cmd resp.Command) {
	s.awaitReplies()
	s.writes.pinned, s.writes.waited, s.byNode = true, true, nil
	if s.writes.lost {
		s.reply([]byte(noReplicas))
		return
	}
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
		r.via, r.fallback, r.then = l, noReplicas, j.add
		s.submit(r)
	}
}

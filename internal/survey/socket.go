package survey

import (
	"bytes"
	"io"
	"net"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

// lentSocket is a connection as go-redis gets it. go-redis allocates whatever
// length a reply claims, so it is given each reply only once that has arrived
// whole, in RESP2 and within the limit.
type lentSocket struct {
	net.Conn
	replies *resp.Reader
	arrived bytes.Buffer // what replies has taken from Conn, and go-redis has not
	checked []byte       // the rest of the reply that go-redis is reading
}

func lend(socket net.Conn) *lentSocket {
	s := &lentSocket{Conn: socket}
	s.replies = resp.NewReader(io.TeeReader(socket, &s.arrived), resp.Limits{MaxRequestBytes: respclient.MaxReplyBytes})
	return s
}

// Close leaves the connection to its owner. When go-redis drops it and dials
// again, it gets the same one back, and so meets the same failure.
func (s *lentSocket) Close() error { return nil }

func (s *lentSocket) Read(p []byte) (int, error) {
	if len(s.checked) == 0 {
		start := s.replies.Consumed()
		reply, err := s.replies.ReadValue()
		raw := s.arrived.Next(int(s.replies.Consumed() - start))
		if err != nil {
			return 0, err
		}
		if beyondRESP2(reply) {
			return 0, resp.ProtocolError("a reply in RESP3, which was not asked for")
		}
		s.checked = bytes.TrimLeft(raw, "\r\n")
	}
	n := copy(p, s.checked)
	s.checked = s.checked[n:]
	return n, nil
}

func beyondRESP2(v resp.Value) bool {
	known := []resp.Kind{resp.KindStatus, resp.KindError, resp.KindInt, resp.KindBulk, resp.KindArray}
	return !slices.Contains(known, v.Kind) || slices.ContainsFunc(v.Items, beyondRESP2)
}

package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// The kinds of PICKET GOSSIP: docs/internals/supervision-protocol.md.
const (
	kindMeet   = "meet"
	kindLink   = "link"
	kindStream = "stream"
	kindSource = "source"
	kindCount  = "count"
)

const (
	dialTimeout    = 3 * time.Second
	maxParcelBytes = 32 << 20
)

// A session is a connection that this node has made to another.
type session struct {
	net.Conn
	in      *resp.Reader
	timeout time.Duration
	unwatch func() bool
}

// A refusal is an answer that trying again will not change.
type refusal string

func (r refusal) Error() string { return string(r) }

func isRefusal(err error) bool { return errors.As(err, new(refusal)) }

// dial connects and logs in as a replica would. The session ends with ctx. A
// timeout of 0 is cluster-node-timeout. Call it without the lock.
func (c *Cluster) dial(ctx context.Context, addr string, timeout time.Duration) (*session, error) {
	var login replication.Config
	var secure *tls.Config
	c.locked(func() {
		if login, secure = c.Repl.Config(), c.Server.DialTLS(); timeout == 0 {
			timeout = c.cfg.patience()
		}
	})
	conn, err := server.Dial(ctx, addr, secure, min(timeout, dialTimeout))
	if err != nil {
		return nil, err
	}
	s := &session{Conn: conn, timeout: timeout, in: resp.NewReader(conn, resp.Limits{MaxBulkBytes: maxParcelBytes, MaxRequestBytes: maxParcelBytes})}
	s.unwatch = context.AfterFunc(ctx, func() { s.hangUp() })
	if auth := login.Auth(); auth != nil {
		reply, err := s.roundTrip(resp.AppendCommand(nil, auth...))
		if code, _, _ := strings.Cut(reply.Str, " "); err == nil && reply.Err() != nil {
			// Some errors quote the command, so only the code is safe to show.
			err = refusal(fmt.Sprintf("it refused the login (%.20s): check masteruser and masterauth", code))
		}
		if err != nil {
			s.close()
			return nil, err
		}
	}
	return s, nil
}

// close may be called on nil.
func (s *session) close() {
	if s != nil {
		s.unwatch()
		s.hangUp()
	}
}

// Close lets a session stand for its connection.
func (s *session) Close() error {
	s.close()
	return nil
}

func (s *session) hangUp() {
	if secure, ok := s.Conn.(*tls.Conn); ok {
		secure.NetConn().Close() // closing TLS itself can wait to say goodbye
	} else {
		s.Conn.Close()
	}
}

func (s *session) roundTrip(request []byte) (resp.Value, error) {
	_ = s.SetDeadline(time.Now().Add(s.timeout)) // fails only on a closed socket
	if _, err := s.Write(request); err != nil {
		return resp.Value{}, err
	}
	return s.in.ReadValue()
}

// ask sends PICKET GOSSIP, and explains an error reply.
func (s *session) ask(kind string, payload []byte) (resp.Value, error) {
	reply, err := s.roundTrip(resp.AppendCommand(nil, []byte("PICKET"), []byte("GOSSIP"), []byte(kind), payload))
	if err != nil || reply.Err() == nil {
		return reply, err
	}
	switch text := reply.Str; {
	case strings.HasPrefix(text, "ERR unknown command"):
		err = refusal("it is not a Picket node, and Picket nodes do not join a Redis Cluster")
	case strings.HasPrefix(text, "NOAUTH"), strings.Contains(text, "unauthenticated"):
		err = refusal("it wants a password: set masterauth")
	case strings.HasPrefix(text, "NOPERM"):
		err = refusal("masteruser may not run PICKET GOSSIP there: allow +picket|gossip")
	case strings.HasPrefix(text, "BUSY"), strings.HasPrefix(text, "ERR max number"):
		err = fmt.Errorf("it answered %.200q", text)
	default:
		err = refusal(fmt.Sprintf("it answered %.200q", text))
	}
	return reply, err
}

// exchange tells the node at addr all that this one knows, and merges its
// answer. It returns that node's id. Call it without the lock.
func (c *Cluster) exchange(ctx context.Context, addr, kind string) (peer *session, id string, err error) {
	if peer, err = c.dial(ctx, addr, 0); err != nil {
		return nil, "", err
	}
	var ours layout.Gossip
	c.locked(func() {
		c.learnAddress(peer.LocalAddr())
		ours = c.layout.Whole()
	})
	reply, err := peer.ask(kind, ours.Encode())
	var theirs layout.Gossip
	if err == nil {
		theirs, err = layout.ParseGossip([]byte(reply.Str))
	}
	if err != nil {
		peer.close()
		return nil, "", err
	}
	c.locked(func() {
		// A reset in the meantime has ended the acquaintance.
		if kind == kindMeet && theirs.From != ours.From || c.layout.Card(theirs.From) != nil {
			c.merge(theirs, kind == kindMeet)
		}
	})
	return peer, theirs.From, nil
}

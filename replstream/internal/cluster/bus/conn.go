package bus

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

// The kinds of PICKET GOSSIP: docs/internals/supervision-protocol.md.
const (
	KindMeet   = "meet"
	KindLink   = "link"
	KindStream = "stream"
	KindSource = "source"
	KindCount  = "count"
)

const (
	dialTimeout    = 3 * time.Second
	maxGossipBytes = 32 << 20
)

// DialConfig is how a node connects to another.
type DialConfig struct {
	TLS  *tls.Config // nil for none
	Auth []string    // the AUTH command, or nil
	// Timeout is how long a reply may take.
	Timeout time.Duration
}

// A Conn is a connection that this node has made to another.
type Conn struct {
	net.Conn
	in      *resp.Reader
	timeout time.Duration
	unwatch func() bool
}

// A refusal is an answer that trying again will not change.
type refusal string

func (r refusal) Error() string { return string(r) }

// IsRefusal reports whether the other node has answered with a lasting no.
func IsRefusal(err error) bool { return errors.As(err, new(refusal)) }

// Dial connects and logs in. The connection ends with ctx. A timeout of 0 is
// that of the node's DialConfig.
func (b *Bus) Dial(ctx context.Context, addr string, timeout time.Duration) (*Conn, error) {
	cfg := b.node.DialConfig()
	timeout = cmp.Or(timeout, cfg.Timeout)
	conn, err := respclient.Dialer{TLS: cfg.TLS, Timeout: min(timeout, dialTimeout)}.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: conn, timeout: timeout, in: resp.NewReader(conn, resp.Limits{MaxBulkBytes: maxGossipBytes, MaxRequestBytes: maxGossipBytes})}
	c.unwatch = context.AfterFunc(ctx, c.hangUp)
	if cfg.Auth != nil {
		reply, err := c.roundTrip(resp.AppendCommand(nil, cfg.Auth...))
		if err == nil && reply.Err() != nil {
			err = refusal(fmt.Sprintf("it refused the login (%s): check masteruser and masterauth", respclient.RefusalCode(reply.Str)))
		}
		if err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// Close may be called on nil.
func (c *Conn) Close() error {
	if c != nil {
		c.unwatch()
		c.hangUp()
	}
	return nil
}

func (c *Conn) hangUp() {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		secure.NetConn().Close() // closing TLS itself can wait to say goodbye
	} else {
		c.Conn.Close()
	}
}

func (c *Conn) roundTrip(request []byte) (resp.Value, error) {
	_ = c.SetDeadline(time.Now().Add(c.timeout)) // fails only on a closed socket
	if _, err := c.Write(request); err != nil {
		return resp.Value{}, err
	}
	return c.in.ReadValue()
}

// ask sends PICKET GOSSIP, and explains an error reply.
func (c *Conn) ask(kind string, payload []byte) (resp.Value, error) {
	reply, err := c.roundTrip(resp.AppendCommand(nil, []byte("PICKET"), []byte("GOSSIP"), []byte(kind), payload))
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

// CountKeys asks a shard's primary how many keys of a slot it has.
func (c *Conn) CountKeys(slot int) (int64, error) {
	reply, err := c.ask(KindCount, []byte(strconv.Itoa(slot)))
	return reply.Int, err
}

// Meet makes one attempt to introduce this node and the one at addr to each other.
func (b *Bus) Meet(ctx context.Context, addr string) error {
	peer, _, err := b.exchange(ctx, addr, KindMeet)
	peer.Close()
	return err
}

// exchange tells the node at addr all that this one knows, and passes on its
// answer. It returns that node's id.
func (b *Bus) exchange(ctx context.Context, addr, kind string) (peer *Conn, id string, err error) {
	if peer, err = b.Dial(ctx, addr, 0); err != nil {
		return nil, "", err
	}
	ours := b.node.Whole(peer.LocalAddr())
	reply, err := peer.ask(kind, ours.Encode())
	var theirs layout.Gossip
	if err == nil {
		theirs, err = layout.ParseGossip([]byte(reply.Str))
	}
	if err != nil {
		peer.Close()
		return nil, "", err
	}
	b.node.Answered(ours, theirs, kind == KindMeet)
	return peer, theirs.From, nil
}

package link

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	// quietLimit is how long a subscription may stay silent. Our own hellos
	// come back on it, so silence means that it is broken.
	quietLimit    = 30 * time.Second
	deniedPause   = 2 * time.Second
	maxHelloBytes = 64 << 10
)

// helloLink is a node's second connection, subscribed to the hello channel.
// Hellos are published on it too, since PUBLISH blocks on a paused node and
// must not hold up a PING. Publishing on a subscription takes RESP3.
type helloLink struct {
	// alive is signalled by each good PING, so that only one connection probes a dead node.
	alive    chan struct{}
	outgoing chan wire.Hello
	current  atomic.Pointer[subscription]
	fault    atomic.Pointer[wire.Fault]
}

type subscription struct {
	*session
	// canPublish is false on a node that lacks RESP3.
	canPublish bool
}

// wake has the subscription opened, or replaced if its login is out of date.
func (h *helloLink) wake(login *Login) {
	if s := h.current.Load(); s == nil {
		replace(h.alive, struct{}{})
	} else if !s.login.sameAccount(login) {
		s.socket.Close()
	}
}

func (h *helloLink) reset() {
	if s := h.current.Load(); s != nil {
		s.socket.Close()
	}
}

// Hello publishes h, unless a newer one comes before the node is ready for it.
func (n *Node) Hello(h wire.Hello) { replace(n.hellos.outgoing, h) }

// publish is best effort: the next hello is due in two seconds.
func (n *Node) publish(hello wire.Hello) {
	if n.session == nil {
		return
	}
	hello.Addr = n.network.Announce(n.session.localIP())
	command := n.session.login.command("PUBLISH", wire.HelloChannel, hello.String())
	switch s := n.hellos.current.Load(); {
	case s == nil:
	case s.canPublish:
		if s.send(command) != nil {
			s.socket.Close()
		}
	default: // a node without RESP3 cannot pause writes either
		if _, err := n.doPatiently(command); err != nil {
			n.disconnect()
		}
	}
}

func (n *Node) listen(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.hellos.alive:
		}
		login := n.login.Load()
		s, err := n.network.connect(ctx, n.addr, login)
		if err != nil {
			continue
		}
		refusal, err := n.receive(&subscription{session: s})
		s.close()
		n.hellos.current.Store(nil)
		switch {
		case respclient.IsClosed(err):
			// This reader is the first to learn that the process has died.
			n.deliver(n, wire.Reprobe{Node: n.addr})
		case refusal != nil:
			if respclient.HasCode(refusal, "NOPERM", "ERR unknown") {
				text := "sentinels cannot find each other through it: " + login.refusal("SUBSCRIBE "+wire.HelloChannel, refusal).Error()
				n.hellos.fault.Store(&wire.Fault{Code: view.ProblemACL, Text: text})
			}
			sleep(ctx, deniedPause)
		}
	}
}

// receive subscribes, and then delivers hellos until the connection breaks.
func (n *Node) receive(s *subscription) (refusal, err error) {
	setup := append(n.network.introduction(s.login, "pubsub"), s.login.command("HELLO", 3), s.login.command("SUBSCRIBE", wire.HelloChannel))
	if err := s.send(setup...); err != nil {
		return nil, err
	}
	s.reader.SetLimits(resp.Limits{MaxBulkBytes: maxHelloBytes, MaxRequestBytes: maxHelloBytes, MaxArgs: 64})
	// Other groups may use this node too. Ours is named between two commas.
	ours := "," + n.groupName + ","
	for count := 1; ; count++ {
		if err := s.socket.SetReadDeadline(time.Now().Add(quietLimit)); err != nil {
			return nil, err
		}
		reply, err := s.reader.ReadValue()
		switch {
		case err != nil:
			return nil, err
		case count == len(setup)-1:
			s.canPublish = reply.Err() == nil
		case count == len(setup) && reply.Err() != nil:
			return reply.Err(), nil
		case count == len(setup):
			n.hellos.fault.Store(nil)
			n.hellos.current.Store(s)
		case len(reply.Items) == 3 && strings.Contains(reply.Items[2].Str, ours):
			if hello, err := wire.ParseHello(reply.Items[2].Str); err == nil && hello.ID != n.network.ID {
				n.deliver(n, wire.HelloReceived{Hello: hello, Via: n.addr})
			}
		}
	}
}

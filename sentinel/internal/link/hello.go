package link

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/group"
)

const (
	// quietLimit is how long a subscription may stay silent. Our own hellos
	// come back on it, so silence means that it is broken.
	quietLimit = 30 * time.Second
	// repeatAfter drops the copies of a hello that replication makes.
	repeatAfter   = time.Second
	deniedPause   = 2 * time.Second
	maxRemembered = 256
)

// helloLink is the state of a node's two connections to the hello channel.
// Publishing has its own, since PUBLISH blocks on a paused node.
type helloLink struct {
	// alive is signalled by each good PING, so that only one connection probes a dead node.
	alive        chan struct{}
	outgoing     chan group.Hello
	subscription atomic.Pointer[session]
	fault        atomic.Pointer[group.Fault]
}

func (h *helloLink) wake() {
	if h.subscription.Load() == nil {
		replace(h.alive, struct{}{})
	}
}

func (h *helloLink) reset() {
	if s := h.subscription.Load(); s != nil {
		s.socket.Close()
	}
}

// Hello publishes h, unless a newer one comes before the node is ready for it.
func (n *Node) Hello(h group.Hello) { replace(n.hellos.outgoing, h) }

func (n *Node) publish(ctx context.Context) {
	var s *session
	defer func() { s.close() }()
	for {
		var hello group.Hello
		select {
		case <-ctx.Done():
			return
		case hello = <-n.hellos.outgoing:
		}
		// The second try is for a connection that a change of role has closed.
		for range 2 {
			login := n.login.Load()
			var err error
			if !s.current(n.network, n.addr, login) {
				s.close()
				if s, err = n.network.open(ctx, n.addr, login, n.network.introduce("hello")); err != nil {
					break
				}
			}
			hello.Addr = n.network.Announce(s.localIP())
			replies, err := s.do(login.command("PUBLISH", group.HelloChannel, hello.String()))
			if err == nil && !hasCode(replies[0].Err(), "NOAUTH") {
				break
			}
			s.close()
			if s = nil; !isClosed(err) {
				break
			}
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
		s, err := n.network.open(ctx, n.addr, login, n.network.introduce("pubsub"))
		if err != nil {
			continue
		}
		n.hellos.subscription.Store(s)
		err = n.receive(s)
		s.close()
		n.hellos.subscription.Store(nil)
		if isClosed(err) {
			// This reader is the first to learn that the process has died.
			n.deliver(n, group.Dropped{Node: n.addr})
		} else if isReply(err) {
			if hasCode(err, "NOPERM", "ERR unknown") {
				text := "sentinels cannot find each other through it: " + login.refusal("SUBSCRIBE "+group.HelloChannel, err).Error()
				n.hellos.fault.Store(&group.Fault{Code: view.ProblemACL, Text: text})
			}
			sleep(ctx, deniedPause)
		}
	}
}

func (n *Node) receive(s *session) error {
	subscription := s.client.Subscribe(s.ctx)
	defer subscription.Close()
	if err := subscription.Subscribe(s.ctx, group.HelloChannel); err != nil {
		return err
	}
	seen := make(map[string]time.Time)
	for {
		received, err := subscription.ReceiveTimeout(s.ctx, quietLimit)
		if err != nil {
			return err
		}
		message, ok := received.(*redis.Message)
		if !ok {
			n.hellos.fault.Store(nil)
			continue
		}
		if time.Since(seen[message.Payload]) < repeatAfter {
			continue
		}
		if hello, err := group.ParseHello(message.Payload); err == nil && hello.ID != n.network.ID {
			if len(seen) >= maxRemembered {
				clear(seen)
			}
			seen[message.Payload] = time.Now()
			n.deliver(n, group.Greeted{Hello: hello, Via: n.addr})
		}
	}
}

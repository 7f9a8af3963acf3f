package link

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	maxOrders = 16
	// orderLife is how long an order may wait to be sent. By then its leader
	// has gone on without it.
	orderLife = time.Second
)

// Errors of orders that were never sent.
var (
	ErrBacklog = errors.New("too many orders are waiting for the node")
	errExpired = errors.New("the node did not answer in time")
)

// Node is the link to one data node of one group.
type Node struct {
	network   *Network
	groupName string
	addr      string
	deliver   func(*Node, wire.Input)
	login     atomic.Pointer[Login]
	cancel    context.CancelFunc

	probes chan wire.Probe
	orders chan queuedOrder
	hellos helloLink

	// The rest belongs to the command goroutine.
	session *session
	last    *wire.Info // read on this session
	// denied holds the optional commands that the node refused on this session.
	denied    map[string]bool
	busySince time.Time
	killed    bool
	// proxied means that a proxy was attached when writes were last paused.
	proxied bool
}

type queuedOrder struct {
	failover.Order
	at time.Time
}

// NewNode starts a link that lasts until ctx ends or Close is called. deliver
// gets what comes back, and may block.
func (nw *Network) NewNode(ctx context.Context, running *sync.WaitGroup, groupName, addr string, login *Login, deliver func(*Node, wire.Input)) *Node {
	n := &Node{
		network: nw, groupName: groupName, addr: addr, deliver: deliver,
		probes: make(chan wire.Probe, 1), orders: make(chan queuedOrder, maxOrders),
		hellos: helloLink{alive: make(chan struct{}, 1), outgoing: make(chan wire.Hello, 1)},
	}
	n.login.Store(login)
	ctx, n.cancel = context.WithCancel(ctx)
	running.Go(func() { n.serve(ctx) })
	running.Go(func() { n.listen(ctx) })
	return n
}

// Addr is the node's address.
func (n *Node) Addr() string { return n.addr }

// Close ends the link. Nothing that is under way is answered.
func (n *Node) Close() { n.cancel() }

// SetLogin makes the link use login, and reconnect if that is for another account.
func (n *Node) SetLogin(login *Login) { n.login.Store(login) }

// Probe starts a probe. There is at most one at a time.
func (n *Node) Probe(p wire.Probe) { replace(n.probes, p) }

// Order queues an order, or returns ErrBacklog.
func (n *Node) Order(o failover.Order) error {
	select {
	case n.orders <- queuedOrder{o, time.Now()}:
		return nil
	default:
		return ErrBacklog
	}
}

// replace leaves v as the one value in ch. There must be one sender.
func replace[T any](ch chan T, v T) {
	select {
	case <-ch:
	default:
	}
	ch <- v
}

func (n *Node) serve(ctx context.Context) {
	defer n.disconnect()
	for {
		select {
		case <-ctx.Done():
			return
		case p := <-n.probes:
			n.deliver(n, n.probe(ctx, p))
		case hello := <-n.hellos.outgoing:
			n.publish(hello)
		case o := <-n.orders:
			done := wire.OrderResult{Order: o.Order}
			if err := n.exchange(ctx, func() error { return n.obey(o, &done) }); err != nil {
				done.Err = errors.New(describe(err, "").Text)
			}
			n.deliver(n, done)
		}
	}
}

// exchange runs send on the session. One that turns out to have been closed,
// as each reconfiguration by another sentinel does, is replaced at once.
func (n *Node) exchange(ctx context.Context, send func() error) error {
	login := n.login.Load()
	if n.session.current(n.network, n.addr, login) {
		if n.session.login != login {
			n.session.login, n.denied = login, nil // a command may have been renamed
		}
		err := send()
		if err == nil {
			return nil
		}
		if !respclient.IsClosed(err) {
			n.disconnect()
			n.hellos.reset()
			return err
		}
	}
	n.disconnect()
	var err error
	if n.session, err = n.network.connect(ctx, n.addr, login); err != nil {
		return err
	}
	n.session.preface = n.network.introduction(login, "cmd")
	if err = send(); err != nil {
		n.disconnect()
	}
	return err
}

func (n *Node) disconnect() {
	n.session.close()
	n.session, n.last, n.denied = nil, nil, nil
}

func (n *Node) probe(ctx context.Context, p wire.Probe) wire.ProbeResult {
	out := wire.ProbeResult{Probe: p}
	err := n.exchange(ctx, func() error { return n.ping(p, &out) })
	switch {
	case err != nil:
		out = wire.ProbeResult{Probe: p, Result: monitor.Lost, Fault: describe(err, view.ProblemAuth)}
		if errors.Is(err, syscall.ECONNREFUSED) {
			out.Result = monitor.Refused
		}
	case out.Fault.Code == view.ProblemAuth:
		n.disconnect() // the login may work next time
	case out.Result == monitor.Valid:
		n.hellos.wake(n.session.login)
		if fault := n.hellos.fault.Load(); fault != nil && out.Fault.Code == "" {
			out.Fault = *fault
		}
	}
	return out
}

func (n *Node) ping(p wire.Probe, out *wire.ProbeResult) error {
	login := n.session.login
	commands := [][]any{login.command("PING")}
	if l := p.Lease; l != nil && l.Identity != "" {
		commands = append(commands, login.command("PICKET", "GRANT",
			l.Identity, l.Node, l.Electorate.String(), strings.Join(l.Required, ","), l.ConfigEpoch, l.Token, l.Length.Milliseconds()))
	} else if l != nil {
		commands = append(commands, login.command("PICKET", "LEASE",
			n.network.ID, l.ConfigEpoch, l.Voters, l.Replicas, l.Token, l.Length.Milliseconds()))
	}
	withInfo := p.Info || n.last == nil
	if withInfo {
		commands = append(commands, login.command("INFO"))
	}
	sent := time.Now()
	replies, err := n.doPatiently(commands...)
	if err != nil {
		return err
	}
	out.RoundTrip = time.Since(sent)
	switch err := replies[0].Err(); {
	case err == nil:
		out.Pong = true
	case !respclient.HasCode(err, "LOADING", "MASTERDOWN"):
		out.Result, out.Fault = monitor.Invalid, describe(err, view.ProblemAuth)
	}
	if p.Lease != nil {
		out.Token = replies[1].Int
		if err := replies[1].Err(); respclient.HasCode(err, "NOPERM") {
			out.Fault = wire.Fault{Code: view.ProblemACL, Text: "it gets no lease: " + login.refusal("PICKET", err).Error()}
		}
	}
	if withInfo {
		if out.Info, err = n.readInfo(replies[len(replies)-1]); err != nil && out.Fault.Text == "" {
			out.Fault = describe(err, view.ProblemAuth)
		}
	}
	return n.killStuckScript(replies[0].Err())
}

// killStuckScript sends one SCRIPT KILL once a script has kept the node busy
// for about down-after, as Redis Sentinel does.
func (n *Node) killStuckScript(pingErr error) (err error) {
	switch {
	case !respclient.HasCode(pingErr, "BUSY"):
		n.busySince, n.killed = time.Time{}, false
	case n.busySince.IsZero():
		n.busySince = time.Now()
	case !n.killed && time.Since(n.busySince) >= n.session.login.DownAfter:
		n.killed = true
		_, err = n.session.do(n.session.login.command("SCRIPT", "KILL"))
	}
	return err
}

func (n *Node) readInfo(reply resp.Value) (*wire.Info, error) {
	if err := reply.Err(); err != nil {
		return nil, fmt.Errorf("INFO: %w", err)
	}
	info, err := wire.ParseInfo(reply.Str)
	if err != nil {
		return nil, err
	}
	// Under the ACL that Redis documents, a Picket node is run as a stock one,
	// unless it cannot work as such.
	if p := info.Report.Picket; p != nil && n.denied["PICKET"] && !p.Leased && len(p.Members) == 0 {
		info.Report.Picket = nil
	}
	n.showParked(&info.Report)
	n.last = info
	return info, nil
}

package relay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/quickio"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/proxy/internal/frame"
	"github.com/picket-ha/picket/proxy/internal/route"
)

const (
	maxReplyBytes = 1<<31 - 1
	// unwritten is the offset of a request that waits for its link to connect.
	unwritten = math.MaxInt64
)

var (
	errUnasked = errors.New("it sent a reply that nothing asked for")
	errClosed  = errors.New("it closed the connection")
	errReplica = errors.New("it is not a primary")

	// replicaRole is in a replica's reply to HELLO, in both protocols.
	replicaRole = []byte("\r\nrole\r\n$7\r\nreplica\r\n")
)

// An identity is all that a node knows of a connection between two commands.
// It holds only what a client has given: the proxy's own login is never in one.
type identity struct {
	user, password string // user is empty without a login
	resp3          bool
	db             int64
}

// greeting returns the commands that give a new connection the identity.
func (id identity) greeting() (commands [][]string) {
	// One command, so that a sentinel never finds the connection used and yet unnamed.
	hello := []string{"HELLO", "2", "SETNAME", server.ProxyName}
	if id.resp3 {
		hello[1] = "3"
	}
	if id.user != "" {
		hello = []string{hello[0], hello[1], "AUTH", id.user, id.password, hello[2], hello[3]}
	}
	if commands = append(commands, hello); id.db != 0 {
		commands = append(commands, []string{"SELECT", strconv.FormatInt(id.db, 10)})
	}
	return commands
}

type endpoint struct {
	addr string
	identity
	// keyless marks the links for a cluster's requests that any shard can serve.
	// They are given up with a silent home node, while its own keys must wait for it.
	keyless bool
	// login, if set, is the one command that the link carries. See askLogin.
	login string
}

// A pool holds the links that take new requests.
type pool map[endpoint]*link

func (p pool) link(w *worker, to endpoint) *link {
	l := p[to]
	if l == nil {
		l = w.open(to)
		l.pool, p[to] = p, l
	}
	return l
}

// A link is one connection to a node. It takes requests from the start, and
// sends them once it is connected. It never reconnects.
type link struct {
	worker *worker
	endpoint
	pool pool
	// subscriber and watcher are the session whose subscriptions or watched keys it holds.
	subscriber, watcher *session
	// owner is the session whose private link it is. If tracked, it brings that one's invalidations.
	owner   *session
	tracked bool
	// loaded holds the serials of the scripts that it has loaded.
	loaded map[uint64]bool
	// runID is the node's, once it has been identified.
	runID      string
	identified bool
	// stall is the node's word that it lacks a majority for the replies that it owes. A probe asks for that.
	stall string
	probe bool

	out    outlet
	queue  fifo
	asking int           // how many of queue the login in flight stands for
	quiet  time.Duration // since it last had a reply, or was given work when it had none
	dead   bool
	cancel context.CancelFunc
}

func (w *worker) open(to endpoint) *link {
	w.shed()
	l := &link{worker: w, endpoint: to, out: outlet{worker: w}}
	w.links[l] = struct{}{}
	ctx, cancel := context.WithTimeout(context.Background(), w.proxy.NodeDialer.Timeout)
	l.cancel = cancel
	w.proxy.running.Go(func() {
		err := l.serve(ctx)
		w.do(func() { l.fail(l.explain(err)) })
	})
	return l
}

func (l *link) explain(err error) error {
	if l.out.conn != nil && (errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET)) {
		return errClosed
	}
	return respclient.Explain(err)
}

// usedBy reports whether new requests could take the link.
func (l *link) usedBy(routes *route.Map) bool {
	node := slices.Index(routes.Nodes, l.addr)
	return node >= 0 && (!l.keyless || node == routes.Home)
}

func (l *link) keepsState() bool {
	return l.watcher != nil || l.tracked || l.subscriber != nil && l.subscriber.subscriptions.total > 0
}

func (l *link) send(r *request) {
	switch r.owed = r.replies; {
	case l.login != "":
		r.offset = l.out.added
		l.queue.push(r)
		l.askLogin()
		return
	case l.out.conn == nil:
		r.offset = unwritten
		l.queue.push(r)
		if s := r.session; s != nil {
			s.dialing++
			s.watchDelay()
		}
		return
	}
	if r.needs != nil {
		l.provide(r)
	}
	if r.asking() {
		l.tell("ASKING")
	}
	r.offset = l.out.added
	l.out.add(r.raw)
	if l.queue.size == 0 {
		l.quiet = 0
		l.out.send()
	} else {
		l.out.sendSoon() // the node is busy with this link anyway
	}
	l.queue.push(r)
}

// attach sends the requests that waited for the connection, but for those whose clients have given up.
func (l *link) attach(conn net.Conn) {
	if l.login != "" {
		l.out.attach(conn)
		return
	}
	var unwanted []*request
	waited := l.takeQueue()
	for l.out.attach(conn); waited.size > 0; {
		if r := waited.pop(); r.session != nil && (r.session.closed || r.session.abandoned()) {
			unwanted = append(unwanted, r)
		} else {
			l.send(r)
		}
	}
	for _, r := range unwanted {
		r.session.lose(r, false, l.addr+": it was slow to accept a connection")
	}
}

func (l *link) takeQueue() (taken fifo) {
	taken, l.queue = l.queue, fifo{}
	for i := range taken.size {
		if r := taken.at(i); r.offset == unwritten && r.session != nil {
			r.session.dialing--
		}
	}
	return taken
}

// tell sends a command whose reply nobody waits for.
func (l *link) tell(args ...string) {
	l.send(&request{raw: resp.AppendCommand(nil, args...), replies: 1})
}

// ask sends a command of the proxy's own. If the link is lost, then is never called.
func (l *link) ask(then func(reply []byte), args ...string) {
	l.send(&request{raw: resp.AppendCommand(nil, args...), replies: 1, then: func(reply []byte) []byte {
		then(reply)
		return nil
	}})
}

func (l *link) serve(ctx context.Context) error {
	dialer := l.worker.proxy.NodeDialer
	dialer.QuickIO = dialer.TLS == nil
	conn, err := dialer.Dial(ctx, l.addr)
	if handshake, failed := errors.AsType[respclient.HandshakeError](err); failed {
		return handshake.Err // clients are told of a silent node alike, with TLS or without
	}
	if err != nil {
		return err
	}
	defer conn.Close()
	replies := frame.NewReader(conn, maxReplyBytes)
	rejection, replica, err := l.greet(ctx, conn, replies)
	if err != nil {
		return err
	}
	w := l.worker
	w.mu.Lock()
	switch {
	case rejection != nil:
		l.reject(rejection)
	case replica && len(w.proxy.Cluster) == 0 && w.routes.Leads(l.addr):
		// It has restarted since its role was checked, and would answer reads. A cluster's replica redirects them.
		err = errReplica
	case !l.dead:
		l.attach(conn)
	}
	for err == nil && !l.dead {
		w.unlock()
		err = replies.Fill()
		w.mu.Lock()
		if l.quiet = 0; err == nil {
			l.stall, err = "", l.receiveAll(replies)
		}
		if err == nil && l.tracked && l.queue.size == 0 && !l.usedBy(w.routes) {
			err = errDeposed // its client must not go on trusting what it has just read
		}
	}
	w.unlock()
	if err == nil {
		return errUnused
	}
	return err
}

// greet returns the node's error reply if it will not have the link's identity.
func (l *link) greet(ctx context.Context, conn net.Conn, replies *frame.Reader) (rejection []byte, replica bool, err error) {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	defer func() {
		if !stop() {
			rejection, err = nil, ctx.Err()
		}
	}()
	commands := l.greeting()
	var raw []byte
	for _, command := range commands {
		raw = resp.AppendCommand(raw, command...)
	}
	if _, err := conn.Write(raw); err != nil {
		return nil, false, err
	}
	for range commands {
		reply, err := replies.Read()
		switch {
		case bytes.HasPrefix(reply, []byte("-ERR unknown command")): // which repeats the password
			return []byte("-ERR The proxy needs HELLO and SELECT, and a node lacks one\r\n"), false, nil
		case err != nil || isError(reply):
			return reply, false, err
		}
		replica = replica || bytes.Contains(reply, replicaRole)
	}
	return nil, replica, nil
}

func (l *link) receiveAll(replies *frame.Reader) error {
	for !l.dead {
		reply, err := replies.Next()
		if reply == nil {
			return err
		}
		if reply[0] == '-' && bytes.HasPrefix(reply[1:], []byte(server.DemotedRefusal)) {
			l.retire() // the next link checks the node's role
		}
		r := l.queue.front()
		switch {
		case l.subscriber != nil && isMessage(reply):
			l.subscriber.hear(l, reply)
		case reply[0] == '>' && l.owner != nil:
			l.owner.invalidate(reply)
		case r == nil:
			return errUnasked
		case l.login != "":
			l.answerLogins(reply)
		default:
			// One error stands for all the confirmations of a subscription.
			if r.owed--; r.owed > 0 && !(r.subscription && isError(reply)) {
				r.note(reply)
			} else {
				l.answer(l.queue.pop(), reply)
			}
		}
	}
	return nil
}

func (l *link) answer(r *request, reply []byte) {
	switch {
	case r.session != nil:
		r.session.receive(r, reply, l)
	case r.then != nil:
		r.then(reply)
	}
}

// reject answers every request with the error that the greeting got.
func (l *link) reject(rejection []byte) {
	for queue := l.end(l.addr + ": " + string(frame.Text(rejection))); queue.size > 0; {
		l.answer(queue.pop(), rejection)
	}
}

// fail ends the link, and tells each request whether the node may have seen it.
func (l *link) fail(cause error) {
	if l.dead {
		return
	}
	if l.queue.size > 0 && l.out.conn != nil {
		l.worker.proxy.Log.Debug("lost a connection to a node", "node", l.addr, "unanswered", l.queue.size, "cause", cause)
		quickio.ResetOnClose(l.out.conn) // so that what is on its way does not run after the clients' next writes
	}
	why := l.addr + ": " + cmp.Or(l.stall, cause.Error())
	for queue := l.end(why); queue.size > 0; {
		if r := queue.pop(); r.session != nil {
			r.session.lose(r, r.offset < l.out.taken, why)
		}
	}
}

// end returns the requests that have had no reply.
func (l *link) end(cause string) (unanswered fifo) {
	if l.dead {
		return unanswered
	}
	l.dead, unanswered = true, l.takeQueue()
	l.cancel()
	l.out.close()
	l.retire()
	delete(l.worker.links, l)
	if s := l.subscriber; s != nil && s.subscriptions.dependsOn(l) {
		s.disconnect(lostMessages, cause)
	}
	if l.tracked && l.out.conn != nil {
		l.owner.invalidate(invalidateAll)
	}
	return unanswered
}

// retire lets the link finish its requests, and has later ones take another.
func (l *link) retire() {
	if l.pool != nil {
		delete(l.pool, l.endpoint)
		l.pool = nil
	}
}

package replication

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
)

// The states of a link, as ROLE names them.
const (
	linkIdle       = "connect"
	linkConnecting = "connecting"
	linkHandshake  = "handshake"
	linkSyncing    = "sync"
	linkConnected  = "connected"
)

const (
	// Retries are quick at first, because in a failover the new primary may be
	// promoted a moment after this node was told to follow it.
	minRetryDelay = 5 * time.Millisecond
	maxRetryDelay = 500 * time.Millisecond
	// failedSyncDelay spares a primary from making snapshots in a loop.
	failedSyncDelay = time.Second
	dialTimeout     = 3 * time.Second
	linkBufferBytes = 256 << 10
)

var errSuperseded = errors.New("the link was dropped")

// link is the effort to follow one primary, across reconnections. Whatever its
// goroutine does under the lock, it first checks that the link is still r.link.
type link struct {
	primary Address
	cancel  context.CancelFunc
	state   string
	socket  *watchedSocket // nil between connections
	problem string         // why it is down
	halted  bool           // it has stopped for good
}

// enter is the only way in which the state changes. Any state can fail back to idle.
func (l *link) enter(next string) {
	var allowed bool
	switch next {
	case linkIdle:
		allowed = true
	case linkConnecting:
		allowed = l.state == linkIdle
	case linkHandshake:
		allowed = l.state == linkConnecting
	case linkSyncing:
		allowed = l.state == linkHandshake
	case linkConnected:
		allowed = l.state == linkHandshake || l.state == linkSyncing
	}
	invariant.Check(allowed, "a link's states come in order")
	l.state = next
}

func (r *Replicator) linkUp() bool { return r.link != nil && r.link.state == linkConnected }

// connect starts a link, if the node should have one.
func (r *Replicator) connect() {
	if r.IsPrimary() || r.node.Fenced() || !r.node.Running() {
		return
	}
	ctx, cancel := context.WithCancel(r.ctx)
	l := &link{primary: r.cfg.Primary, cancel: cancel, state: linkIdle}
	r.link = l
	r.jobs.Go(func() { r.runLink(ctx, l) })
}

// dropLink ends the link. Nothing more is applied from it once this returns.
func (r *Replicator) dropLink() {
	if r.link == nil {
		return
	}
	if r.linkUp() {
		r.downSince = time.Now()
	}
	r.link.cancel()
	r.link = nil
}

// withLink runs do under the lock, unless l has been dropped.
func (r *Replicator) withLink(l *link, do func() error) error {
	r.Engine.Lock()
	defer r.Engine.Unlock()
	if r.link != l {
		return errSuperseded
	}
	return do()
}

func (r *Replicator) runLink(ctx context.Context, l *link) {
	for failingSince := time.Now(); ; {
		cause := r.runConnection(ctx, l)
		var delay time.Duration
		err := r.withLink(l, func() error {
			now := time.Now()
			if l.state == linkConnected {
				r.downSince, failingSince = now, now
			}
			delay = min(max(now.Sub(failingSince)/10, minRetryDelay), maxRetryDelay)
			if l.state == linkSyncing {
				delay = failedSyncDelay
			}
			r.noteLinkFailure(l, cause)
			return nil
		})
		if err != nil || errors.As(cause, new(haltError)) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
	}
}

// haltError is a failure that trying again would only repeat.
type haltError struct{ error }

func (r *Replicator) noteLinkFailure(l *link, cause error) {
	var socketErr *net.OpError
	if errors.Is(cause, io.EOF) {
		cause = errors.New("the primary closed the connection")
	} else if errors.As(cause, &socketErr) {
		cause = socketErr.Err // without the local port, which differs each time
	}
	l.enter(linkIdle)
	l.socket, l.halted = nil, errors.As(cause, new(haltError))
	switch {
	case l.halted:
		r.Log.Error("replication has stopped; remove the cause, then repeat REPLICAOF", "primary", l.primary.String(), "cause", cause)
	case cause.Error() != l.problem:
		r.Log.Warn("no link to the primary; retrying", "primary", l.primary.String(), "cause", cause)
	}
	l.problem = cause.Error()
}

// watchedSocket records when a read began to wait, for the tick to judge. That
// costs less than a deadline per read, and follows changes of repl-timeout.
type watchedSocket struct {
	net.Conn
	opened  time.Time
	waiting atomic.Int64 // since this long after opened; 0 outside Read
	heard   atomic.Int64
	silent  atomic.Bool
}

func (s *watchedSocket) Read(p []byte) (int, error) {
	s.waiting.Store(1 + int64(time.Since(s.opened)))
	n, err := s.Conn.Read(p)
	s.waiting.Store(0)
	s.heard.Store(int64(time.Since(s.opened)))
	if err != nil && s.silent.Load() {
		err = errors.New("the primary has been silent for repl-timeout")
	}
	return n, err
}

func (s *watchedSocket) lastHeard() time.Time { return s.opened.Add(time.Duration(s.heard.Load())) }

func (l *link) checkSilence(now time.Time, timeout time.Duration) {
	if s := l.socket; s != nil {
		if since := s.waiting.Load(); since != 0 && now.Sub(s.opened)-time.Duration(since) > timeout {
			s.silent.Store(true)
			_ = s.SetDeadline(now)
		}
	}
}

// request is what a node asks of its primary, fixed when it dials.
type request struct {
	cfg         Config
	tls         *tls.Config // nil for a plain link
	port        int         // to announce
	credentials supervision.Credentials
	shard       string
	member      bool // it counts towards a quorum
	id          string
	offset      int64
}

func (r *Replicator) newRequest() request {
	q := request{cfg: r.cfg, tls: r.Server.DialTLS(), shard: r.node.State().Shard, id: "?", offset: -2, member: r.node.IsMember()}
	q.port = cmp.Or(r.cfg.AnnouncePort, r.Server.Port())
	if q.tls != nil {
		q.port = cmp.Or(r.cfg.AnnouncePort, r.Server.TLSPort(), q.port)
	}
	q.credentials = r.node.Credentials(r.Engine.Keys() > 0)
	if r.stream.log != nil && !r.stream.diverged {
		q.id, q.offset = r.stream.id, r.stream.offset()
	}
	return q
}

// runConnection follows the primary over one connection, and returns why it ended.
func (r *Replicator) runConnection(ctx context.Context, l *link) error {
	var q request
	if err := r.withLink(l, func() error { q = r.newRequest(); l.enter(linkConnecting); return nil }); err != nil {
		return err
	}
	conn, err := respclient.Dialer{TLS: q.tls, Timeout: dialTimeout}.Dial(ctx, l.primary.String())
	if err != nil {
		return err
	}
	listed := r.Server.Adopt(conn, server.KindMaster)
	defer listed.Kill()
	defer context.AfterFunc(ctx, listed.Kill)()

	socket := &watchedSocket{Conn: conn, opened: time.Now()}
	if err := r.withLink(l, func() error { l.socket = socket; l.enter(linkHandshake); return nil }); err != nil {
		return err
	}
	f := &follower{Replicator: r, link: l, socket: socket, in: bufio.NewReaderSize(socket, linkBufferBytes)}
	if err := f.introduce(q); err != nil {
		return err
	}
	return f.follow(q)
}

// introduce does the handshake up to PSYNC, in one round trip.
func (f *follower) introduce(q request) error {
	var commands [][]string
	if auth := q.cfg.Auth(); auth != nil {
		commands = append(commands, auth)
	}
	commands = append(commands,
		[]string{"REPLCONF", "listening-port", strconv.Itoa(q.port)},
		[]string{"REPLCONF", "capa", "eof", "capa", "psync2"})
	if q.cfg.AnnounceHost != "" {
		commands = append(commands, []string{"REPLCONF", "ip-address", q.cfg.AnnounceHost})
	}
	if q.shard != "" {
		commands = append(commands, []string{"REPLCONF", shardOption, q.shard})
	}
	commands = append(commands, []string{"REPLCONF", historyOption, "1"}, []string{"REPLCONF", "picket", q.credentials.String()})
	if err := f.send(commands...); err != nil {
		return err
	}
	var reply string
	for _, command := range commands {
		var err error
		switch reply, err = f.readLine(); {
		case err != nil:
			return err
		case command[0] == "AUTH" && reply[0] == '-':
			return fmt.Errorf("the primary refused the login (%s): check masteruser and masterauth", respclient.RefusalCode(reply[1:]))
		case reply[0] == '-' && respclient.IsTurnedAway(resp.ReplyError(reply[1:])):
			return fmt.Errorf("the primary refused the connection: %.100s", reply[1:])
		case strings.HasPrefix(reply, "-NOAUTH"):
			return errors.New("the primary wants a password: set masterauth")
		case command[0] == "REPLCONF" && command[1] == shardOption && reply[0] == '-':
			return fmt.Errorf("this node follows only a Picket node of its own shard; the primary said %.150q", reply)
		case command[0] == "REPLCONF" && command[1] == historyOption:
			parseHistory(reply, &f.source)
		}
	}
	_, err := fmt.Sscanf(reply, "+"+sourceFormat, &f.source.Offset, &f.source.Assured)
	f.source.Picket = err == nil
	if !f.source.Picket && q.member {
		return fmt.Errorf("this node is in a quorum group, so it follows only Picket nodes; the primary said %.100q", reply)
	}
	return nil
}

func (f *follower) send(commands ...[]string) error {
	var out []byte
	for _, command := range commands {
		out = resp.AppendCommand(out, command...)
	}
	_, err := f.socket.Write(out)
	return err
}

// readLine returns the next line that is not a keep-alive.
func (f *follower) readLine() (string, error) {
	for {
		line, err := f.in.ReadSlice('\n')
		if err != nil {
			return "", err
		}
		if text := strings.TrimRight(string(line), "\r\n"); text != "" {
			return text, nil
		}
	}
}

// syncReply is the primary's answer to PSYNC.
type syncReply struct {
	full   bool
	id     string
	offset int64
}

func parseSyncReply(reply string, q request) (syncReply, error) {
	switch words := strings.Fields(reply); {
	case len(words) == 3 && words[0] == "+FULLRESYNC" && supervision.IsID(words[1]):
		if offset, ok := resp.ParseInt(words[2]); ok && offset >= 0 {
			return syncReply{true, words[1], offset}, nil
		}
	case q.id == "?":
	case reply == "+CONTINUE":
		return syncReply{false, q.id, q.offset}, nil
	case len(words) == 2 && words[0] == "+CONTINUE" && supervision.IsID(words[1]):
		return syncReply{false, words[1], q.offset}, nil
	}
	return syncReply{}, fmt.Errorf("the primary answered PSYNC with %.200q", reply)
}

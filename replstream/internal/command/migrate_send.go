package command

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

// The outcomes of an item that the target did not answer.
const (
	errUnsent     resp.ReplyError = "IOERR error or timeout connecting to the client"
	errUnanswered resp.ReplyError = "IOERR error or timeout reading to target instance"
)

// sendChunkBytes makes MIGRATE's timeout measure a stall, not a value's size.
const sendChunkBytes = 64 << 10

// A target is where MIGRATE sends keys.
type target struct {
	addr     string
	tls      *tls.Config
	login    []string
	greeting []string // in cluster mode
	db       int64
	timeout  time.Duration
}

// A sender is a client's connection to its last target, which serves its next
// MIGRATE too. It belongs to the client's goroutine.
type sender struct {
	to   target
	conn net.Conn
	in   *resp.Reader
}

// send sets the outcome of each item.
func (s *sender) send(to target, items []item, abandoned <-chan struct{}) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	go func() {
		select {
		case <-abandoned:
			cancel()
		case <-ctx.Done():
		}
	}()
	if s.to.addr != to.addr || !slices.Equal(s.to.login, to.login) {
		s.close()
	}
	reused := s.conn != nil
	err := s.greet(ctx, to)
	if err != nil && reused && !respclient.IsTimeout(err) {
		err = s.greet(ctx, to)
	}
	if refusal, refused := errors.AsType[resp.ReplyError](err); refused {
		items[0].outcome = refusal
	}
	if err == nil {
		s.deliver(ctx, items)
	}
}

// greet makes sure of the connection, the login and the database, before any
// key is at stake.
func (s *sender) greet(ctx context.Context, to target) (err error) {
	if s.to = to; s.conn == nil {
		dialer := respclient.Dialer{TLS: to.tls, Timeout: to.timeout}
		if s.conn, err = dialer.Dial(ctx, to.addr); err != nil {
			return err
		}
		s.in = resp.NewReader(s.conn, resp.Limits{MaxRequestBytes: sendChunkBytes})
	}
	defer s.closeAfterFailure(ctx, &err)()
	commands := [][]string{to.login, to.greeting, {"SELECT", strconv.FormatInt(to.db, 10)}}
	commands = slices.DeleteFunc(commands, func(command []string) bool { return command == nil })
	var out []byte
	for _, command := range commands {
		out = resp.AppendCommand(out, command...)
	}
	err = s.write(out)
	for i := 0; i < len(commands) && err == nil; i++ {
		var reply resp.Value
		// A target need not know the greeting, but one that does must accept it.
		if reply, err = s.read(); err == nil && (commands[i][0] != "PICKET" || !strings.HasPrefix(reply.Str, "ERR")) {
			err = reply.Err()
		}
	}
	return err
}

func (s *sender) deliver(ctx context.Context, items []item) {
	var err error
	defer s.closeAfterFailure(ctx, &err)()
	var out []byte
	for i := range items {
		p := &items[i]
		if p.asks {
			out = resp.AppendCommand(out, "ASKING")
		}
		out, p.outcome = resp.AppendCommand(out, p.request...), errUnanswered
		p.request = nil
	}
	err = s.write(out)
	for i := 0; i < len(items) && err == nil; i++ {
		var reply resp.Value
		if reply, err = s.read(); err == nil && items[i].asks {
			reply, err = s.read()
		}
		if err == nil {
			items[i].outcome = reply.Err()
		}
	}
}

// closeAfterFailure interrupts the connection when ctx ends, until its result is called.
func (s *sender) closeAfterFailure(ctx context.Context, err *error) (finish func()) {
	conn := s.conn
	stop := context.AfterFunc(ctx, func() { reset(conn) })
	return func() {
		if !stop() || *err != nil {
			s.close()
		}
	}
}

func (s *sender) write(out []byte) error {
	for chunk := range slices.Chunk(out, sendChunkBytes) {
		_ = s.conn.SetWriteDeadline(time.Now().Add(s.to.timeout)) // fails only on a closed socket
		if _, err := s.conn.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

func (s *sender) read() (resp.Value, error) {
	_ = s.conn.SetReadDeadline(time.Now().Add(s.to.timeout))
	return s.in.ReadValue()
}

func (s *sender) close() {
	if s.conn != nil {
		reset(s.conn)
	}
	*s = sender{}
}

// reset closes a connection and drops what it has not sent, so that no key
// arrives long after its MIGRATE has failed.
func reset(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0)
	}
	conn.Close()
}

package link

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

// The buffers are small because there is a session for each node of each group.
const (
	readBufferBytes  = 2048
	writeBufferBytes = 512
)

var errSpent = errors.New("the connection is gone")

// Login is how to speak to a server.
type Login struct {
	User, Password string
	// Renamed maps a command, in upper case, to its name on the server.
	Renamed map[string]string
	// DownAfter is how much silence the caller tolerates.
	DownAfter time.Duration
}

// timeout bounds an exchange. Ending one early costs only a redial: the caller
// counts silence across connections.
func (l *Login) timeout() time.Duration { return min(max(l.DownAfter, time.Second), 5*time.Second) }

func (l *Login) command(name string, args ...any) []any {
	if renamed, ok := l.Renamed[name]; ok {
		name = renamed
	}
	return append([]any{name}, args...)
}

// session is a go-redis client tied to one connection. It never redials or
// retries by itself: a new connection may lead to a new process, and the
// caller has to know.
type session struct {
	ctx    context.Context
	login  *Login
	socket net.Conn
	ip     string
	client *redis.Client
	conn   *redis.Conn
	unhook func() bool
}

func (nw *Network) open(ctx context.Context, addr string, login *Login, purpose string) (*session, error) {
	socket, ip, err := nw.dial(ctx, addr, login.timeout())
	if err != nil {
		return nil, err
	}
	s := &session{ctx: context.WithoutCancel(ctx), login: login, socket: socket, ip: ip}
	s.unhook = context.AfterFunc(ctx, func() { socket.Close() })
	var spent atomic.Bool
	s.client = redis.NewClient(&redis.Options{
		Addr: addr, Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		MaxRetries:               -1, DialerRetries: 1, PoolSize: 1, PipelinePoolSize: -1,
		ReadTimeout: login.timeout(), WriteTimeout: login.timeout(), ConnMaxIdleTime: -1,
		ReadBufferSize: readBufferBytes, WriteBufferSize: writeBufferBytes,
		Dialer: func(context.Context, string, string) (net.Conn, error) {
			if spent.Swap(true) {
				return nil, errSpent
			}
			return socket, nil
		},
	})
	s.conn = s.client.Conn()
	if _, err := s.do(nw.introduction(login, purpose)...); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// introduction logs in and names the connection, as Redis Sentinel does. Its
// replies need no reading: a refused login shows at the next command, unless
// the server wants no password.
func (nw *Network) introduction(l *Login, purpose string) (commands [][]any) {
	if l.Password != "" && l.User != "" {
		commands = append(commands, l.command("AUTH", l.User, l.Password))
	} else if l.Password != "" {
		commands = append(commands, l.command("AUTH", l.Password))
	}
	return append(commands, l.command("CLIENT", "SETNAME", "sentinel-"+nw.ID[:min(8, len(nw.ID))]+"-"+purpose))
}

// do sends commands in one write. Its error is the connection's; each reply
// holds the server's.
func (s *session) do(commands ...[]any) ([]*redis.Cmd, error) {
	replies := make([]*redis.Cmd, len(commands))
	if len(commands) == 1 {
		replies[0] = s.conn.Do(s.ctx, commands[0]...)
	} else {
		pipe := s.conn.Pipeline()
		for i, command := range commands {
			replies[i] = pipe.Do(s.ctx, command...)
		}
		if _, err := pipe.Exec(s.ctx); err != nil && !isReply(err) {
			return nil, err
		}
	}
	for _, reply := range replies {
		if err := reply.Err(); err != nil && !isReply(err) {
			return nil, err
		}
	}
	return replies, nil
}

func (s *session) localIP() string {
	host, _, _ := net.SplitHostPort(s.socket.LocalAddr().String())
	return host
}

// current reports whether s still has the login and the IP that a new session would.
func (s *session) current(nw *Network, addr string, login *Login) bool {
	if s == nil || s.login != login {
		return false
	}
	host, _, _ := net.SplitHostPort(addr)
	if host == s.ip {
		return true
	}
	ip, _ := nw.Resolver.Resolve(host)
	return ip == s.ip
}

func (s *session) close() {
	if s != nil {
		s.unhook()
		s.conn.Close()
		s.client.Close()
		s.socket.Close()
	}
}

// isReply reports whether err is the server's answer, and not a failure to get one.
func isReply(err error) bool {
	_, ok := errors.AsType[redis.Error](err)
	return ok
}

func hasCode(err error, codes ...string) bool {
	reply, ok := errors.AsType[redis.Error](err)
	for _, code := range codes {
		if ok && strings.HasPrefix(reply.Error(), code) {
			return true
		}
	}
	return false
}

func isTimeout(err error) bool {
	timeout, ok := errors.AsType[net.Error](err)
	return ok && timeout.Timeout()
}

func isClosed(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

package link

import (
	"context"
	"fmt"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

const (
	// maxReplyBytes is far above the INFO of a node with a thousand replicas.
	maxReplyBytes = 4 << 20
	// keptRequestBytes is small because there are two sessions for each node of each group.
	keptRequestBytes = 1 << 10
	// sentinelPrefix begins the name of a sentinel's connections, be it Picket or Redis Sentinel.
	sentinelPrefix = "sentinel-"
)

// Login is how to speak to a server.
type Login struct {
	User, Password string
	// Renamed maps a command, in upper case, to its name on the server.
	Renamed map[string]string
	// DownAfter is how much silence the caller tolerates.
	DownAfter time.Duration
	// Shard, if set, is the shard that a node must be in to be given an order.
	Shard string
}

// patience bounds a probe.
func (l *Login) patience() time.Duration { return max(l.DownAfter, time.Second) }

// timeout bounds any other exchange. An order that is held up in the network
// must not arrive long after its leader has gone on without it.
func (l *Login) timeout() time.Duration { return min(l.patience(), 5*time.Second) }

// sameAccount reports whether a connection that logged in with l will do for other.
// One that works is kept: the server may have been given a password since it was made.
func (l *Login) sameAccount(other *Login) bool {
	return l.User == other.User && l.Password == other.Password && l.Shard == other.Shard
}

func (l *Login) command(name string, args ...any) []any {
	if renamed, ok := l.Renamed[name]; ok {
		name = renamed
	}
	return append([]any{name}, args...)
}

// session is one connection. It never redials or retries: a new connection may
// lead to a new process, and the caller has to know.
type session struct {
	login  *Login
	socket net.Conn
	ip     string
	reader *resp.Reader
	// preface goes out with the first commands, which spares a slow server a round trip.
	preface [][]any
	request []byte
	unhook  func() bool
}

// connect returns a session that has sent nothing yet. It is closed when ctx ends.
func (nw *Network) connect(ctx context.Context, addr string, login *Login) (*session, error) {
	socket, ip, err := nw.dial(ctx, addr, login)
	if err != nil {
		return nil, err
	}
	return &session{
		login: login, socket: socket, ip: ip,
		reader: resp.NewReader(socket, replyLimits(maxReplyBytes)),
		unhook: context.AfterFunc(ctx, func() { socket.Close() }),
	}, nil
}

// replyLimits allows for the longest list, which is the reply to the EXEC of a demotion.
func replyLimits(maxBytes int) resp.Limits {
	return resp.Limits{MaxBulkBytes: maxBytes, MaxRequestBytes: maxBytes, MaxArgs: maxKillsByID + 64}
}

// open returns a session that has logged in.
func (nw *Network) open(ctx context.Context, addr string, login *Login, purpose string) (*session, error) {
	s, err := nw.connect(ctx, addr, login)
	if err != nil {
		return nil, err
	}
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
	if l.Password != "" {
		auth := respclient.AuthCommand(l.User, l.Password)
		login := l.command(auth[0])
		for _, word := range auth[1:] {
			login = append(login, word)
		}
		commands = append(commands, login)
	}
	if l.Shard != "" { // the node then refuses our orders and leases once it is in another
		commands = append(commands, l.command("PICKET", "SHARD", l.Shard))
	}
	return append(commands, l.command("CLIENT", "SETNAME", sentinelPrefix+nw.ID[:min(8, len(nw.ID))]+"-"+purpose))
}

// do sends commands and reads their replies. Its error is the connection's;
// each reply holds the server's.
func (s *session) do(commands ...[]any) ([]resp.Value, error) {
	return s.doWithin(s.login.timeout(), commands)
}

func (s *session) doWithin(limit time.Duration, commands [][]any) ([]resp.Value, error) {
	if err := s.socket.SetDeadline(time.Now().Add(limit)); err != nil {
		return nil, err
	}
	unasked := len(s.preface)
	if unasked > 0 {
		commands, s.preface = append(s.preface, commands...), nil
	}
	if err := s.write(commands); err != nil {
		return nil, err
	}
	replies := make([]resp.Value, len(commands))
	for i := range replies {
		var err error
		if replies[i], err = s.reader.ReadValue(); err != nil {
			// A server that turns a client away says why, and hangs up.
			if i > 0 && respclient.IsTurnedAway(replies[i-1].Err()) {
				err = replies[i-1].Err()
			}
			return nil, err
		}
	}
	if err := replies[0].Err(); respclient.IsTurnedAway(err) {
		return nil, err
	}
	return replies[unasked:], nil
}

// send is for a session whose replies another goroutine reads.
func (s *session) send(commands ...[]any) error {
	if err := s.socket.SetWriteDeadline(time.Now().Add(s.login.timeout())); err != nil {
		return err
	}
	return s.write(commands)
}

func (s *session) write(commands [][]any) error {
	w := resp.Writer{Buf: s.request[:0]}
	for _, command := range commands {
		w.Array(len(command))
		for _, word := range command {
			switch word := word.(type) {
			case string:
				w.BulkString(word)
			case []byte:
				w.Bulk(word)
			default:
				w.BulkString(fmt.Sprint(word))
			}
		}
	}
	if cap(w.Buf) <= keptRequestBytes {
		s.request = w.Buf
	}
	_, err := s.socket.Write(w.Buf)
	return err
}

func (s *session) localIP() string {
	host, _, _ := net.SplitHostPort(s.socket.LocalAddr().String())
	return host
}

// current reports whether s still has the account and the IP that a new session would.
func (s *session) current(nw *Network, addr string, login *Login) bool {
	if s == nil || !s.login.sameAccount(login) {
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
		s.socket.Close()
	}
}

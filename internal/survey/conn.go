package survey

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/tlsconf"
)

// DefaultTimeout bounds each dial and each reply, unless a Dialer says otherwise.
const DefaultTimeout = 2 * time.Second

const maxReplyBytes = 64 << 20

// Dialer says how to reach a server and log in to it.
type Dialer struct {
	User, Password string
	// Renamed maps a command, in upper case, to its name on the server.
	Renamed map[string]string
	// TLS is nil for plain connections. Its ServerName defaults to the host dialled.
	TLS     *tls.Config
	Timeout time.Duration
	// Dial replaces net.Dialer's DialContext, if set.
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
}

// Conn is one connection. Unlike a pooled client it never reconnects, so a
// command is sent once at most, and a transaction stays on its connection.
type Conn struct {
	// Timeout bounds each command.
	Timeout time.Duration

	conn    net.Conn
	reader  *resp.Reader
	renamed map[string]string
	release func() bool
}

// Connect dials and logs in. The connection closes when ctx ends.
func (d Dialer) Connect(ctx context.Context, addr string) (*Conn, error) {
	timeout := cmp.Or(d.Timeout, DefaultTimeout)
	conn, err := d.dial(ctx, addr, timeout)
	if err != nil {
		return nil, err
	}
	c := &Conn{Timeout: timeout, conn: conn, renamed: d.Renamed, reader: resp.NewReader(conn, resp.Limits{MaxRequestBytes: maxReplyBytes})}
	c.release = context.AfterFunc(ctx, func() { conn.Close() })
	if d.User != "" {
		_, err = c.Do("AUTH", d.User, d.Password)
	} else if d.Password != "" {
		_, err = c.Do("AUTH", d.Password)
	}
	if reply, refused := errors.AsType[resp.ReplyError](err); refused {
		if strings.Contains(string(reply), "without any password configured") {
			return c, nil // as in a fleet that is being given passwords, one server at a time
		}
		// The reply is not passed on, since that to an unknown command repeats its arguments.
		err = &Fault{FaultAuth, "the user or password is wrong"}
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

func (d Dialer) dial(ctx context.Context, addr string, timeout time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if d.Dial == nil {
		d.Dial = new(net.Dialer).DialContext
	}
	conn, err := d.Dial(ctx, "tcp", addr)
	if err != nil || d.TLS == nil {
		return conn, err
	}
	host, _, _ := net.SplitHostPort(addr)
	secured, err := tlsconf.Handshake(ctx, conn, d.TLS, host)
	if err != nil {
		op, broke := errors.AsType[*net.OpError](err)
		if broke && op.Op != "remote error" || ctx.Err() != nil || errors.Is(err, io.EOF) || errors.As(err, new(tls.RecordHeaderError)) {
			return nil, &Fault{FaultUnreachable, "the TLS handshake gets no answer; the port may not speak TLS"}
		}
		return nil, &Fault{FaultTLS, "TLS fails: " + strings.TrimPrefix(err.Error(), "tls: ")}
	}
	return secured, nil
}

// Close ends the connection.
func (c *Conn) Close() {
	c.release()
	c.conn.Close()
}

// Do runs a command. An error reply comes back as a resp.ReplyError.
func (c *Conn) Do(args ...string) (resp.Value, error) {
	if err := c.Send(args...); err != nil {
		return resp.Value{}, err
	}
	return c.Receive()
}

// Send writes a command. It may be called while another goroutine is in Receive.
func (c *Conn) Send(args ...string) error {
	if name, ok := c.renamed[args[0]]; ok {
		args = append([]string{name}, args[1:]...)
	}
	_ = c.conn.SetWriteDeadline(time.Now().Add(c.Timeout)) // on a closed connection, the write says so
	_, err := c.conn.Write(resp.AppendCommand(nil, args...))
	return err
}

// Receive reads a reply or a message.
func (c *Conn) Receive() (resp.Value, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(c.Timeout))
	v, err := c.reader.ReadValue()
	if err != nil {
		return v, err
	}
	return v, v.Err()
}

func (c *Conn) certificateExpires() time.Time {
	if secured, ok := c.conn.(*tls.Conn); ok {
		if chain := secured.ConnectionState().PeerCertificates; len(chain) > 0 {
			return chain[0].NotAfter
		}
	}
	return time.Time{}
}

// Fault is why a server could not be asked.
type Fault struct {
	Kind string `json:"kind"`
	Text string `json:"text"`
}

// The kinds of Fault.
const (
	FaultUnreachable = "unreachable"
	FaultDNS         = "dns"
	FaultTLS         = "tls"
	FaultAuth        = "auth"
	FaultReply       = "reply" // it answers, but with an error or with nonsense
)

func (f *Fault) Error() string { return f.Text }

// Explain puts the error of a connection or a command in plain words.
func Explain(err error) *Fault {
	if fault, ok := errors.AsType[*Fault](err); ok {
		return fault
	}
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return &Fault{FaultDNS, "the lookup of " + lookup.Name + " fails: " + lookup.Err}
	}
	if reply, ok := errors.AsType[resp.ReplyError](err); ok {
		switch code, text, _ := strings.Cut(string(reply), " "); code {
		case "NOAUTH":
			return &Fault{FaultAuth, "it needs a password"}
		case "NOPERM":
			return &Fault{FaultAuth, text}
		case "DENIED":
			return &Fault{FaultAuth, "it is in protected mode, and serves only its own host"}
		case "ERR":
			return &Fault{FaultReply, text}
		}
		return &Fault{FaultReply, string(reply)}
	}
	timeout, _ := errors.AsType[net.Error](err)
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case op != nil && op.Op == "remote error":
		return &Fault{FaultTLS, "it refuses this client's TLS: " + strings.TrimPrefix(op.Err.Error(), "tls: ")}
	case errors.As(err, new(resp.ProtocolError)):
		return &Fault{FaultReply, "its answer is not in Redis's protocol; the port may want TLS, or be another service's"}
	case errors.Is(err, syscall.ECONNREFUSED):
		return &Fault{FaultUnreachable, "connection refused"}
	case timeout != nil && timeout.Timeout():
		return &Fault{FaultUnreachable, "no answer in time"}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return &Fault{FaultUnreachable, "it closed the connection; the port may want TLS, or a client certificate"}
	case op != nil:
		err = op.Err
	}
	return &Fault{FaultUnreachable, err.Error()}
}

func isReply(err error) bool { return errors.As(err, new(resp.ReplyError)) }

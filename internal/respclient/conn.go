package respclient

import (
	"context"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// MaxReplyBytes bounds one reply on a Conn.
const MaxReplyBytes = 64 << 20

// Conn is one connection. Unlike a pooled client it never reconnects, so a
// command is sent once at most, and a transaction stays on its connection.
type Conn struct {
	socket  net.Conn
	reader  *resp.Reader
	timeout time.Duration
	renamed map[string]string
	unhook  func() bool
}

// Connect dials and logs in. The connection closes when ctx ends.
func (d Dialer) Connect(ctx context.Context, addr string) (*Conn, error) {
	socket, err := d.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	c := &Conn{
		socket: socket, timeout: d.timeout(), renamed: d.Renamed,
		reader: resp.NewReader(socket, resp.Limits{MaxRequestBytes: MaxReplyBytes}),
		unhook: context.AfterFunc(ctx, func() { socket.Close() }),
	}
	if err := c.logIn(d.User, d.Password); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection.
func (c *Conn) Close() {
	c.unhook()
	c.socket.Close()
}

// Socket is for a caller that speaks for itself after the login.
func (c *Conn) Socket() net.Conn { return c.socket }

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
	_ = c.socket.SetWriteDeadline(time.Now().Add(c.timeout)) // on a closed connection, the write says so
	_, err := c.socket.Write(resp.AppendCommand(nil, args...))
	return err
}

// Receive reads a reply or a message.
func (c *Conn) Receive() (resp.Value, error) {
	_ = c.socket.SetReadDeadline(time.Now().Add(c.timeout))
	v, err := c.reader.ReadValue()
	if err != nil {
		return v, err
	}
	return v, v.Err()
}

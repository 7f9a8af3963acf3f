package fleettest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

// A Conn is one RESP connection. Unlike a client library it never retries or
// reconnects and keeps the type of each reply, so a test sees what the server did.
type Conn struct {
	net.Conn
	// Timeout bounds each Send and each Receive. Zero means no bound.
	Timeout time.Duration

	in *bufio.Reader
}

// NewConn wraps a connection, with [Patience] as its timeout.
func NewConn(conn net.Conn) *Conn {
	return &Conn{Conn: conn, Timeout: Patience, in: bufio.NewReader(conn)}
}

// A Reply is a RESP2 or RESP3 value.
type Reply struct {
	Type  byte // its first byte on the wire
	Null  bool
	Text  string
	Items []Reply // of a map, keys and values in turn
}

// A ServerError is an error reply.
type ServerError string

func (e ServerError) Error() string { return string(e) }

// Do sends a command and reads its reply.
func (c *Conn) Do(args ...any) (Reply, error) {
	if err := c.Send(args); err != nil {
		return Reply{}, err
	}
	return c.Receive()
}

// Batch sends commands together, reads their replies, and returns the first error.
func (c *Conn) Batch(commands ...[]any) error {
	err := c.Send(commands...)
	for i := 0; i < len(commands) && err == nil; i++ {
		_, err = c.Receive()
	}
	return err
}

// Send writes commands in one batch.
func (c *Conn) Send(commands ...[]any) error {
	var out []byte
	for _, args := range commands {
		out = fmt.Appendf(out, "*%d\r\n", len(args))
		for _, arg := range args {
			text := fmt.Sprint(arg)
			out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(text), text)
		}
	}
	if err := c.SetWriteDeadline(c.deadline()); err != nil {
		return err
	}
	_, err := c.Write(out)
	return err
}

// Receive reads one reply. An error reply comes back as a [ServerError] too.
func (c *Conn) Receive() (Reply, error) {
	if err := c.SetReadDeadline(c.deadline()); err != nil {
		return Reply{}, err
	}
	reply, err := c.read()
	if err == nil && reply.Type == '-' {
		err = ServerError(reply.Text)
	}
	return reply, err
}

func (c *Conn) deadline() time.Time {
	if c.Timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(c.Timeout)
}

func (c *Conn) read() (Reply, error) {
	line, err := c.in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	header, ok := strings.CutSuffix(line[1:], "\r\n")
	if !ok || !strings.Contains("+-:,#(_$=*~>%", line[:1]) {
		return Reply{}, fmt.Errorf("not RESP: %q", line)
	}
	reply := Reply{Type: line[0]}
	if strings.Contains("+-:,#(_", line[:1]) {
		reply.Text, reply.Null = header, reply.Type == '_'
		return reply, nil
	}
	size, err := strconv.Atoi(header)
	switch {
	case err != nil:
		return Reply{}, fmt.Errorf("not RESP: %q", line)
	case size < 0:
		reply.Null = true
		return reply, nil
	case reply.Type == '$' || reply.Type == '=':
		body := make([]byte, size+len("\r\n"))
		_, err = io.ReadFull(c.in, body)
		reply.Text = string(body[:size])
		return reply, err
	case reply.Type == '%':
		size *= 2
	}
	for range size {
		item, err := c.read()
		if err != nil {
			return Reply{}, err
		}
		reply.Items = append(reply.Items, item)
	}
	return reply, nil
}

// Int returns the reply's text as a number, or 0.
func (r Reply) Int() int { return number(r.Text) }

// Strings returns the text of each item.
func (r Reply) Strings() []string {
	texts := make([]string, len(r.Items))
	for i, item := range r.Items {
		texts[i] = item.Text
	}
	return texts
}

// Fields reads a map, or an array of names and values in turn.
func (r Reply) Fields() Fields {
	fields := Fields{}
	for i := 0; i+1 < len(r.Items); i += 2 {
		fields[r.Items[i].Text] = r.Items[i+1].Text
	}
	return fields
}

// String shows the reply with its types.
func (r Reply) String() string {
	switch {
	case r.Null:
		return fmt.Sprintf("%cnull", r.Type)
	case r.Items != nil:
		return fmt.Sprintf("%c%v", r.Type, r.Items)
	default:
		return fmt.Sprintf("%c%q", r.Type, r.Text)
	}
}

// Fields are the lines of INFO, or a sentinel's record of an instance.
type Fields map[string]string

// Int returns a field as a number, or 0.
func (f Fields) Int(name string) int { return number(f[name]) }

// Addr joins a record's ip and port.
func (f Fields) Addr() string { return net.JoinHostPort(f["ip"], f["port"]) }

// Expect returns an error unless the field has the value.
func (f Fields) Expect(name string, value any) error {
	if f[name] != fmt.Sprint(value) {
		return fmt.Errorf("%s is %q, want %v", name, f[name], value)
	}
	return nil
}

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

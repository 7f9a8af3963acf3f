package survey

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strconv"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

// bufferBytes is small because a survey holds many connections, each for a few commands.
const bufferBytes = 4 << 10

// Conn is a go-redis client that is tied to one connection, and sends only what
// it is told to. So a command is sent once at most, and a transaction stays on
// its connection.
type Conn struct {
	// Timeout bounds each command.
	Timeout time.Duration

	link    *respclient.Conn
	client  *redis.Client
	renamed map[string]string
}

// Connect dials and logs in. The connection closes when ctx ends.
func Connect(ctx context.Context, d respclient.Dialer, addr string) (*Conn, error) {
	// go-redis would log a failed dial on the stderr of whichever program embeds
	// a sentinel, and its error for a refused login can repeat the password.
	link, err := d.Connect(ctx, addr)
	if err != nil {
		return nil, err
	}
	socket, timeout := lend(link.Socket()), cmp.Or(d.Timeout, respclient.DefaultTimeout)
	client := redis.NewClient(&redis.Options{
		Addr:   addr,
		Dialer: func(context.Context, string, string) (net.Conn, error) { return socket, nil },
		// Nothing is sent twice, or unasked: CLIENT SETINFO would show in the ACL LOG.
		MaxRetries: -1, Protocol: 2, DisableIdentity: true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},

		PoolSize: 1, PipelinePoolSize: -1, ReadTimeout: timeout, ReadBufferSize: bufferBytes, WriteBufferSize: bufferBytes,
	})
	client.AddHook(withoutHello{})
	return &Conn{Timeout: timeout, link: link, client: client, renamed: d.Renamed}, nil
}

// withoutHello keeps back the HELLO with which go-redis always begins. It ignores
// an error in reply, which may be the server's only word on why it hangs up.
type withoutHello struct{}

func (withoutHello) DialHook(next redis.DialHook) redis.DialHook { return next }

func (withoutHello) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (withoutHello) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cmd.Name() == "hello" {
			return nil
		}
		return next(ctx, cmd)
	}
}

// Close ends the connection.
func (c *Conn) Close() {
	c.link.Close()
	c.client.Close()
}

// Do runs a command. An error reply comes back both as a value and as a resp.ReplyError.
func (c *Conn) Do(args ...string) (resp.Value, error) {
	command := []any{cmp.Or(c.renamed[args[0]], args[0])}
	for _, arg := range args[1:] {
		command = append(command, arg)
	}
	// The context that Connect was given interrupts this, by closing the socket.
	result, err := c.client.WithTimeout(c.Timeout).Do(context.Background(), command...).Result()
	if reply, ok := errors.AsType[redis.Error](err); ok {
		result = reply
	} else if err != nil {
		return resp.Value{}, err
	}
	v := valueOf(result)
	return v, v.Err()
}

// valueOf converts what go-redis makes of a reply in RESP2. It gives a status as a bulk string.
func valueOf(result any) resp.Value {
	switch result := result.(type) {
	case string:
		return resp.Value{Kind: resp.KindBulk, Str: result}
	case int64:
		return resp.Value{Kind: resp.KindInt, Str: strconv.FormatInt(result, 10), Int: result}
	case []any:
		list := resp.Value{Kind: resp.KindArray}
		for _, item := range result {
			list.Items = append(list.Items, valueOf(item))
		}
		return list
	case redis.Error:
		if !errors.Is(result, redis.Nil) {
			return resp.Value{Kind: resp.KindError, Str: result.Error()}
		}
	}
	return resp.Value{Kind: resp.KindNull, Null: true}
}

func (c *Conn) certificateExpires() time.Time {
	if secured, ok := c.link.Socket().(*tls.Conn); ok {
		if chain := secured.ConnectionState().PeerCertificates; len(chain) > 0 {
			return chain[0].NotAfter
		}
	}
	return time.Time{}
}

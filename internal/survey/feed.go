package survey

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/internal/resp"
)

// Feed is a subscription. It ends with its Conn, whose Timeout bounds each silence.
type Feed struct {
	conn   *Conn
	pubsub *redis.PubSub
}

// Subscribe turns the connection over to the channels that match pattern.
func (c *Conn) Subscribe(pattern string) (*Feed, error) {
	// Given the pattern here, go-redis would drop the error of sending it.
	f := &Feed{c, c.client.PSubscribe(context.Background())}
	if err := f.pubsub.PSubscribe(context.Background(), pattern); err != nil {
		return nil, err
	}
	if _, err := f.next(); err != nil {
		return nil, err
	}
	return f, nil
}

// Ping has the server break the silence. It may be called while another goroutine is in Receive.
func (f *Feed) Ping() error { return f.pubsub.Ping(context.Background()) }

// Receive waits for the next message.
func (f *Feed) Receive() (*redis.Message, error) {
	for {
		received, err := f.next()
		if message, ok := received.(*redis.Message); ok || err != nil {
			return message, err
		}
	}
}

func (f *Feed) next() (received any, err error) {
	defer func() {
		if recover() != nil { // go-redis takes the shape of a message on trust
			err = resp.ProtocolError("a malformed message")
		}
	}()
	received, err = f.pubsub.ReceiveTimeout(context.Background(), f.conn.Timeout)
	if reply, ok := errors.AsType[redis.Error](err); ok {
		err = resp.ReplyError(reply.Error())
	}
	return received, err
}

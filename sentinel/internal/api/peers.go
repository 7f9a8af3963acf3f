package api

import (
	"math"
	"net"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// peerCommands are the subcommands that sentinels send each other.
func (a api) peerCommands() []*server.Command {
	return []*server.Command{
		{
			Name: "is-master-down-by-addr", Arity: 6, Handler: a.isDown, Syntax: "host port epoch id|*",
			Summary: "Says whether this sentinel calls a primary down and, given an id, asks for its vote.",
		},
		{
			Name: "gossip", Arity: -3, Handler: a.gossip, Syntax: "kind [argument ...]",
			Summary: "Carries gossip between sentinels. Picket only, and not for clients.",
		},
	}
}

func (a api) isDown(c *server.Conn, args [][]byte) {
	port, portOK := resp.ParseInt(args[3])
	epoch, epochOK := resp.ParseInt(args[4])
	if !portOK || !epochOK {
		c.Error(server.NotIntegerError)
		return
	}
	if !isPort(port) {
		port = 0 // no primary has it
	}
	candidate := string(args[5])
	if epoch < 0 { // older than any vote, so it gets only the opinion
		epoch, candidate = 0, "*"
	}
	verdict, err := a.backend.IsDown(string(args[2]), int(port), uint64(epoch), candidate)
	if err != nil {
		refuse(c, err)
		return
	}
	c.Array(3)
	if verdict.Down {
		c.Int(1)
	} else {
		c.Int(0)
	}
	c.BulkString(verdict.Leader)
	c.Int(int64(min(verdict.Epoch, math.MaxInt64)))
}

func (a api) gossip(c *server.Conn, args [][]byte) {
	if resp.IsWord(args[2], "stream") {
		c.OK()
		c.Takeover(func(conn net.Conn) {
			a.backend.GossipStream(conn)
			<-c.Done()
		})
	} else if reply, err := a.backend.Gossip(args[2:]); err != nil {
		refuse(c, err)
	} else {
		c.BulkString(reply)
	}
}

func (a api) publish(c *server.Conn, args [][]byte) {
	if string(args[1]) != helloChannel {
		c.Error("ERR Only HELLO messages are accepted by Sentinel instances.")
		return
	}
	a.backend.Hello(string(args[2]))
	c.Int(1)
}

package e2e

import (
	"bytes"
	"io"
	"net"
	"sync/atomic"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A front takes connections in place of servers, to play a load balancer, a
// firewall, or a server that is not installed.
type front struct {
	// target chooses the server for a new connection.
	target func() *ft.Process
	// refuses, if set, picks the commands that get an error and are not run.
	refuses func(command []string) bool
	// redis6 makes INFO name that version.
	redis6 bool

	addr string
	port int
	// Connections from an earlier era stay open, but nothing that is sent on them arrives.
	era atomic.Int64
}

func (fr *front) start(t *testing.T, host *ft.Host) *front {
	ln := host.Listen()
	t.Cleanup(func() { ln.Close() })
	fr.addr, fr.port = ln.Addr().String(), ln.Addr().(*net.TCPAddr).Port
	go func() {
		for {
			client, err := ln.Accept()
			if err != nil {
				return
			}
			go fr.serve(ft.NewConn(client), host)
		}
	}()
	return fr
}

func (fr *front) serve(client *ft.Conn, host *ft.Host) {
	defer client.Close()
	era := fr.era.Load()
	server, err := fr.target().Connect(host, ft.Patience)
	if err != nil {
		return
	}
	defer server.Close()
	client.Timeout = 0
	go func() {
		defer client.Close()
		_, _ = io.Copy(editor{client, fr}, server.Conn) // until either side hangs up
	}()
	for {
		request, err := client.Receive()
		if err != nil {
			return
		}
		var command []any
		for _, word := range request.Strings() {
			command = append(command, word)
		}
		if fr.refuses != nil && fr.refuses(request.Strings()) {
			command = []any{"EVAL_RO", `return redis.error_reply("ERR can't replicate itself")`, 0}
		}
		if fr.era.Load() == era && server.Send(command) != nil {
			return
		}
	}
}

type editor struct {
	to    io.Writer
	front *front
}

func (e editor) Write(replies []byte) (int, error) {
	if i := bytes.Index(replies, []byte("redis_version:")); e.front.redis6 && i >= 0 {
		copy(replies[i:], "redis_version:6.2")
	}
	return e.to.Write(replies)
}

func always(p *ft.Process) func() *ft.Process { return func() *ft.Process { return p } }

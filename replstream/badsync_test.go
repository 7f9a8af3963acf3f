package replstream_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
)

func hostPort(ln net.Listener) string {
	host, port, _ := net.SplitHostPort(ln.Addr().String())
	return host + " " + port
}

// impersonate plays a primary that answers one PSYNC with reply and hangs up.
func (l *lab) impersonate(replica *peer, reply string) {
	ln := l.Observer.Listen()
	l.t.Cleanup(func() { ln.Close() }) // until then, a second attempt waits in its queue
	host, port, _ := strings.Cut(hostPort(ln), " ")
	replica.Must("REPLICAOF", host, port)
	conn, err := ln.Accept()
	fleettest.Check(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	for in := resp.NewReader(conn, resp.Limits{}); ; {
		command, err := in.ReadCommand()
		fleettest.Check(l.t, err)
		if resp.IsWord(command.Args[0], "psync") {
			_, _ = io.WriteString(conn, reply) // the replica may hang up first
			_ = conn.(*net.TCPConn).CloseWrite()
			return
		}
		_, err = io.WriteString(conn, "+OK\r\n")
		fleettest.Check(l.t, err)
	}
}

func fixture(t *testing.T, name string) string {
	data, err := os.ReadFile("../internal/rdb/testdata/" + name)
	fleettest.Check(t, err)
	return string(data)
}

var fullResync = "\n+FULLRESYNC " + strings.Repeat("a", 40) + " 100\r\n\n"

func sized(snapshot string) string {
	return fmt.Sprintf("%s$%d\r\n%s", fullResync, len(snapshot), snapshot)
}

func TestBrokenSyncLeavesTheOldDataServing(t *testing.T) {
	l := newLab(t)
	good := fixture(t, "redis-7.0.15.rdb")
	replica := l.start(picket)
	replica.Must("SET", "old", "data")
	for problem, reply := range map[string]string{
		"cut off":               sized(good)[:20_000],
		"checksum":              sized(good[:len(good)-1] + "?"),
		"too new":               sized("REDIS0099"),
		"hash field TTLs":       sized(fixture(t, "redis-7.4.1-hash-ttl.rdb")),
		"announced":             fullResync + "$999999999999\r\n" + good,
		"delimiter":             fullResync + "$EOF:" + strings.Repeat("b", 40) + "\r\n" + good + strings.Repeat("c", 40),
		"instead of a snapshot": fullResync + "-ERR no\r\n",
		"answered PSYNC":        "+CONTINUE\r\n",
	} {
		l.impersonate(replica, reply)
		replica.awaitProblem(problem)
		replica.expect("data", "GET", "old")
		replica.expect("1", "DBSIZE")
	}
}

func TestHalfATransactionIsNeitherAppliedNorCounted(t *testing.T) {
	l := newLab(t)
	replica := l.start(picket)
	whole := resp.AppendCommand(nil, "SET", "whole", "1")
	half := resp.AppendCommand(resp.AppendCommand(nil, "MULTI"), "SET", "half", "1")
	l.impersonate(replica, sized(fixture(t, "golden-v9.rdb"))+string(whole)+string(half))
	replica.awaitProblem("closed")
	replica.expect("1", "EXISTS", "whole", "half")
	replica.expectInfo("slave_repl_offset", 100+len(whole))
}

func TestUnknownCommandStopsTheLinkByName(t *testing.T) {
	l := newLab(t)
	primary := l.start(stock)
	replica := l.replicaOf(primary, picket)
	primary.Must("SET", "before", 1)
	primary.Must("PFADD", "visitors", "a")
	primary.Must("SET", "after", 1)
	replica.awaitProblem("PFADD")
	replica.expectInfo("master_link_status", "down")
	replica.expect("1", "EXISTS", "before", "after")

	replica.follow(primary)
	expectEqual(primary, replica)
}

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestProxyHidesSwitchovers(t *testing.T) {
	const switchovers = 20
	on(t, variants{"redis": allModes["redis"], "picket": {}, "quorum": allModes["quorum"]}, func(t *testing.T, o ft.Options) {
		o.DownAfter = ft.Patience / 8 // a stall of this machine must not add a failover
		f := ft.Start(t, o)
		proxy := f.StartProxy()
		counters := count(t, proxy, true, counterKey, append(everyStyle, besideABlock, besideABlock)...)
		for i := 1; i <= switchovers; i++ {
			movePrimary(f, f.Nodes[i%len(f.Nodes)])
			counters.awaitProgress()
		}
		counters.check(f.Converges())
		if proxy.Metrics().Of(t, `picket_proxy_repeated_requests_total{reason="refused"}`) == 0 {
			t.Error("no request met a switchover, so the test shows nothing")
		}
	})
}

func TestProxyCarriesOnWithoutThePrimary(t *testing.T) {
	t.Parallel()
	for name, story := range map[string]struct {
		options ft.Options
		fault   func(*ft.Process)
	}{
		"redis, killed":          {ft.Options{NodeKind: ft.Redis}, (*ft.Process).Kill},
		"quorum, killed":         {allModes["quorum"], (*ft.Process).Kill},
		"quorum, frozen":         {allModes["quorum"], (*ft.Process).Freeze},
		"redis sentinel, killed": {ft.Options{NodeKind: ft.Redis, SentinelKind: ft.Redis}, (*ft.Process).Kill},
	} {
		run(t, name, func(t *testing.T) {
			f := ft.Start(t, story.options)
			counters := count(t, f.StartProxy(), false, counterKey, everyStyle...)
			story.fault(f.A)
			primary := f.AwaitPrimary(f.B, f.C)
			counters.awaitProgress()
			if story.options.Durable {
				counters.check(primary)
			}
		})
	}
}

func TestProxySessionsMoveWithThePrimary(t *testing.T) {
	on(t, variants{"redis": {NodeKind: ft.Redis}, "quorum": allModes["quorum"], "tls": {TLS: true}}, func(t *testing.T, o ft.Options) {
		o.Password, o.DownAfter = "s3cret", ft.Patience/8
		o.NodeConfig = []string{"user app on >pw ~app:* &* +@all"}
		f := ft.Start(t, o)
		proxy, direct := f.StartProxy(), []*ft.Conn{f.A.Conn()}
		// Beside a proxy, Redis is told to close each of these by its id. Their list passes 4 MB.
		for o.NodeKind == ft.Redis && len(direct) < 300 {
			conn := f.A.Conn()
			converse(t, conn, "CLIENT SETNAME "+strings.Repeat("n", 16<<10)+` -> +"OK"`)
			direct = append(direct, conn)
		}
		app, listener, pushed, blocked, watcher, halfway := proxy.Conn(), proxy.Conn(), proxy.Conn(), proxy.Conn(), proxy.Conn(), proxy.Conn()
		converse(t, app, `
			HELLO 3 AUTH app pw SETNAME mine -> %[
			SELECT 2 -> +"OK"
			HSET app:h f v -> :"1"`)
		converse(t, listener, `
			SUBSCRIBE news gone -> *[$"subscribe" $"news" :"1"]
			-> *[$"subscribe" $"gone" :"2"]
			PSUBSCRIBE n* -> *[$"psubscribe" $"n*" :"3"]
			UNSUBSCRIBE gone -> *[$"unsubscribe" $"gone" :"2"]`)
		converse(t, pushed, `
			HELLO 3 -> %[
			SUBSCRIBE news -> >[$"subscribe" $"news" :"1"]`)
		converse(t, watcher, `WATCH watched -> +"OK"`)
		converse(t, halfway, `
			MULTI -> +"OK"
			INCR n -> +"QUEUED"`)
		converse(t, blocked, "BLPOP jobs 0")
		f.A.AwaitInfo("blocked_clients", 1)

		movePrimary(f, f.B)
		for _, conn := range direct {
			closes(t, "a connection that is not the proxy's", conn)
		}
		f.B.AwaitInfo("blocked_clients", 1)
		ft.Eventually(t, "the subscriptions have moved", func() error {
			return f.B.Must("PUBSUB", "NUMSUB", "news").Fields().Expect("news", 2)
		})
		converse(t, app, `
			HGETALL app:h -> %[$"f" $"v"]
			GET other -> -"NOPERM
			CLIENT GETNAME -> $"mine"
			PUBLISH gone x -> :"0"
			PUBLISH news hello -> :"3"`)
		converse(t, listener, `
			-> *[$"message" $"news" $"hello"]
			-> *[$"pmessage" $"n*" $"news" $"hello"]`)
		converse(t, pushed, `
			-> >[$"message" $"news" $"hello"]
			RPUSH jobs first -> :"1"`)
		converse(t, blocked, `-> *[$"jobs" $"first"]`)
		converse(t, watcher, `
			MULTI -> +"OK"
			SET watched 1 -> +"QUEUED"
			EXEC -> *null
			EXISTS watched -> :"0"`)
		converse(t, halfway, `
			INCR n -> +"QUEUED"
			EXEC -> *[:"1" :"2"]
			WAIT 1 0 -> :"`)
	})
}

// oneNode starts the smallest fleet that a proxy can follow.
func oneNode(t *testing.T, o ft.Options) *ft.Fleet {
	o.NodeCount, o.SentinelCount = 1, 1
	return ft.Start(t, o)
}

func TestProxyAnswersAsANodeDoes(t *testing.T) {
	const commands = `PING | PING hi | ECHO x | SET k v | GET k | GET | NOSUCH a | INCR k | SELECT 99 | SELECT x | SELECT 1 | GET k | SELECT 0
		AUTH x | AUTH nobody x | HELLO 4 | HELLO x | CLIENT GETNAME | CLIENT SETNAME me | CLIENT GETNAME | EXEC | DISCARD | UNWATCH
		MULTI | MULTI | WATCH k | SET a 1 | INCR k | BLPOP none 0 | PING | EXEC | MULTI | GET | SET a 2 | EXEC | MULTI | SET a 3 | DISCARD | MULTI | EXEC
		WATCH a | GET a | MULTI | INCR a | EXEC | WATCH a | WATCH b | INCR a | MULTI | INCR a | EXEC | WATCH a | INCR a | UNWATCH | MULTI | GET a | EXEC
		SCAN x | HSET h f v | HSCAN h 0 | HSCAN k 0 | SCRIPT LOAD return(2) | EVALSHA 572625a1039fb30b308c236ab7091a2bd7724d22 0 | SCRIPT FLUSH | EVALSHA 572625a1039fb30b308c236ab7091a2bd7724d22 0 | SCRIPT EXISTS 572625a1039fb30b308c236ab7091a2bd7724d22
		CLIENT CACHING yes | CLIENT TRACKING maybe | CLIENT TRACKING on PREFIX a | CLIENT TRACKING on OPTIN | CLIENT CACHING no | CLIENT CACHING x
		CLIENT TRACKINGINFO | CLIENT GETREDIR | CLIENT TRACKING on BCAST | CLIENT TRACKING off | CLIENT TRACKINGINFO | XREAD BLOCK 1 STREAMS none $ | XREAD BLOCK 1 STREAMS k $
		RPUSH l 1 | BLPOP l 0 | BLPOP l 0.01 | WAIT 0 0 | SET a 4 | WAIT 1 1 | EVAL return(1) 0 | OBJECT ENCODING a | CONFIG GET maxmemory
		UNSUBSCRIBE | SUBSCRIBE c | PING | PING x | GET k | PSUBSCRIBE p* | UNSUBSCRIBE | PUNSUBSCRIBE | GET k
		SELECT 3 | SUBSCRIBE c | RESET | GET k | CLIENT GETNAME | FLUSHALL | QUIT`
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := oneNode(t, o)
		var pipeline [][]any
		for _, command := range strings.FieldsFunc(commands, func(r rune) bool { return r == '|' || r == '\n' }) {
			var args []any
			for word := range strings.FieldsSeq(command) {
				args = append(args, word)
			}
			pipeline = append(pipeline, args)
		}
		want, err := exchange(f.A.Conn(), pipeline...)
		ft.Check(t, err)
		conn := f.StartProxy().Conn()
		got, err := exchange(conn, pipeline...)
		ft.Check(t, err)
		for i, command := range pipeline {
			equal(t, fmt.Sprint(i, command), got[i].String(), want[i].String())
		}
		closes(t, "the connection that sent QUIT", conn)
	})
}

func TestProxyLendsNobodyALogin(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := oneNode(t, o)
		f.A.Must("ACL", "SETUSER", "proxy", "on", ">own", "+role", "+command")
		f.A.Must("ACL", "SETUSER", "plain", "on", ">pw", "~*", "+get", "+set")
		proxy := f.StartProxy("--node-user", "proxy", "--node-password", "own")
		early := proxy.Conn()
		converse(t, early, `SET k v -> +"OK"`)

		f.A.Must("CONFIG", "SET", "requirepass", "first")
		f.A.Login = []any{"first"}
		converse(t, proxy.Conn(), `
			GET k -> -"NOAUTH
			MULTI -> -"NOAUTH
			HELLO 3 -> -"NOAUTH
			AUTH wrong -> -"WRONGPASS
			GET k -> -"NOAUTH
			AUTH first -> +"OK"
			GET k -> $"v"
			AUTH plain pw -> +"OK"
			DEL k -> -"NOPERM
			MULTI -> -"NOPERM
			RESET -> +"RESET"
			GET k -> -"NOAUTH`)
		f.A.Must("CONFIG", "SET", "requirepass", "second")
		converse(t, proxy.Conn(), `AUTH first -> -"WRONGPASS`)

		large := proxy.Conn()
		converse(t, large, "SET k "+strings.Repeat("x", 20_000)+` -> -"NOAUTH`)
		closes(t, "a stranger's connection, after a large request", large)
		if log := proxy.Log(); strings.Contains(log, "first") || strings.Contains(log, "own\"") {
			t.Errorf("the log holds a password:\n%s", log)
		}
	})
}

func TestProxyWithstandsItsClients(t *testing.T) {
	t.Parallel()
	f := oneNode(t, ft.Options{NodeConfig: []string{"proto-max-bulk-len 1mb"}})
	proxy := f.StartProxy("--client-buffer", "2mb", "--max-clients", "8")
	good := proxy.Conn()
	converse(t, good, "SET big "+strings.Repeat("x", 500_000)+` -> +"OK"
		MONITOR -> -"ERR MONITOR is not available through the proxy
		CLIENT REPLY off -> -"ERR CLIENT REPLY is not available
		MULTI -> +"OK"
		SELECT 1 -> -"ERR SELECT cannot be part of a transaction
		EXEC -> -"EXECABORT`)
	counters := count(t, proxy, true, counterKey, pipelined(1))

	for text, want := range map[string]string{"PING\r\n": `+"PONG"`, "*1\r\n:1\r\n": `-"ERR Protocol error`} {
		conn := proxy.Conn()
		_, err := conn.Write([]byte(text))
		ft.Check(t, err)
		converse(t, conn, "-> "+want)
		conn.Close()
	}
	converse(t, good, "SET huge "+strings.Repeat("x", 1<<20+1)+` -> -"`)

	converse(t, proxy.Conn(), strings.Repeat("GET big\n", 60))
	awaitMetric(t, proxy, "picket_proxy_dropped_clients_total", 1)

	for _, script := range []string{"BLPOP jobs 0", "BLPOP jobs 0\nSELECT 0\nPING"} {
		leaver := proxy.Conn()
		converse(t, leaver, script)
		f.A.AwaitInfo("blocked_clients", 1)
		counters.awaitProgress()
		leaver.Close()
		f.A.AwaitInfo("blocked_clients", 0)
	}

	awaitMetric(t, proxy, "picket_proxy_clients", 2)
	for range 8 {
		proxy.Conn()
	}
	converse(t, proxy.Conn(), `-> -"ERR max number of clients`)
	counters.awaitProgress()
	counters.check(f.A)

	f.A.Must("CLIENT", "PAUSE", ft.Patience.Milliseconds(), "WRITE")
	converse(t, good, "INCR last")
	f.A.AwaitInfo("blocked_clients", 1)
	proxy.Signal(syscall.SIGTERM)
	awaitMetric(t, proxy, "picket_proxy_ready", 0)
	f.A.Must("CLIENT", "UNPAUSE")
	converse(t, good, `-> :"1"`)
	equal(t, "the exit status", proxy.Wait(), 0)
}

func TestProxyHoldsOnlySoMuch(t *testing.T) {
	t.Parallel()
	const writes = 100
	f := oneNode(t, ft.Options{})
	proxy := f.StartProxy("--hold-bytes", "1kb")
	conn := proxy.Conn()
	converse(t, conn, `PING -> +"PONG"`)
	before := f.A.Info().Int("total_net_input_bytes")
	f.A.Must("CLIENT", "PAUSE", ft.Patience.Milliseconds(), "WRITE")
	ft.Check(t, conn.Send(slices.Repeat([][]any{{"APPEND", "k", strings.Repeat("x", 300)}}, writes)...))
	f.A.AwaitInfo("blocked_clients", 1)
	ft.Throughout(t, quiet/10, "most of the pipeline stays with the client", func() error {
		if got := f.A.Info().Int("total_net_input_bytes") - before; got > writes*300/2 {
			return fmt.Errorf("the node has read %d bytes", got)
		}
		return nil
	})
	f.A.Must("CLIENT", "UNPAUSE")
	for i := 1; i <= writes; i++ {
		converse(t, conn, fmt.Sprintf(`-> :"%d"`, i*300))
	}
}

func TestProxyDropsASubscriberThatIsRefused(t *testing.T) {
	t.Parallel()
	f := oneNode(t, ft.Options{NodeConfig: []string{"user app on >pw &* +@all"}})
	conn := f.StartProxy().Conn()
	converse(t, conn, `
		AUTH app pw -> +"OK"
		SUBSCRIBE news -> *[$"subscribe"`)
	f.A.Must("ACL", "SETUSER", "app", "resetchannels")
	closes(t, "the subscriber's connection", conn)
}

func TestProxySaysWhyItCannotServe(t *testing.T) {
	t.Parallel()
	f := oneNode(t, ft.Options{Password: "s3cret"})
	sentinel := f.Sentinels[0].Addr()
	for want, flags := range map[string][]string{
		"no such master":           {"--group", "other", "--sentinel", sentinel, "--password", "s3cret"},
		"no sentinel.*password":    {"--group", group, "--sentinel", sentinel},
		"check --node-user":        {"--group", group, "--sentinel", sentinel, "--password", "s3cret"},
		"no node describes.*clust": {"--cluster", f.A.Addr(), "--node-password", "s3cret"},
	} {
		proxy := f.NewPicketProxy("", append(flags, "--hold", "20ms")...)
		proxy.Launch()
		ft.Eventually(t, "the proxy gives the cause", func() error {
			if reply, err := proxy.Do("GET", "k"); !matches(reply.Text, "^TRYAGAIN .*no effect.*"+want) {
				return fmt.Errorf("it answers %v, %v", reply, err)
			}
			return nil
		})
		equal(t, "ready", proxy.Metrics().Of(t, "picket_proxy_ready"), 0)
	}
}

func TestProxySpreadsReadsWithinTheLag(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Password, o.DownAfter = "s3cret", ft.Patience
		f := ft.Start(t, o)
		reads := f.Observer.Addr(f.Observer.FreePort())
		proxy := f.StartProxy("--read-listen", reads)
		readers := []*ft.Conn{anonymous(t, f.Lab, reads), anonymous(t, f.Lab, reads)}
		for _, conn := range readers {
			converse(t, conn, `AUTH s3cret -> +"OK"`)
		}
		servedBy := func(nodes ...*ft.Process) {
			t.Helper()
			ft.Eventually(t, fmt.Sprint("reads come from ", nodes), func() error {
				var infos string
				for _, conn := range readers {
					info, err := conn.Do("INFO", "server")
					ft.Check(t, err)
					infos += info.Text
				}
				for _, node := range f.Nodes {
					if serves := strings.Contains(infos, fmt.Sprint("tcp_port:", node.Port)); serves != slices.Contains(nodes, node) {
						return fmt.Errorf("that %s serves is %v", node, serves)
					}
				}
				return nil
			})
		}
		servedBy(f.B, f.C)

		f.B.Must("CONFIG", "SET", "masterauth", "wrong")
		f.A.Must("CLIENT", "KILL", "TYPE", "replica")
		proxy.Must("SET", "k", "new")
		servedBy(f.C)
		f.C.Kill()
		servedBy(f.A)
		converse(t, readers[0], `
			GET k -> $"new"
			SET k x -> -"READONLY This port
			EVAL return(1) 0 -> -"READONLY This port`)
		f.B.Must("CONFIG", "SET", "masterauth", "s3cret")
		servedBy(f.B)
	})
}

func TestProxyServesGoRedis(t *testing.T) {
	t.Parallel()
	f := oneNode(t, ft.Options{Password: "s3cret"})
	client := redis.NewClient(&redis.Options{Addr: f.StartProxy().Addr(), Password: "s3cret", DB: 1, ClientName: "app", ReadTimeout: ft.Patience})
	defer client.Close()
	ctx := t.Context()
	messages := client.Subscribe(ctx, "news")
	defer messages.Close()
	_, err := messages.Receive(ctx)
	ft.Check(t, err)
	ft.Check(t, client.Watch(ctx, func(tx *redis.Tx) error {
		_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error {
			p.Set(ctx, "k", "v", 0)
			return p.Publish(ctx, "news", "done").Err()
		})
		return err
	}, "k"))
	message, err := messages.ReceiveMessage(ctx)
	ft.Check(t, err)
	equal(t, "the message", message.Payload, "done")
	equal(t, "the value", client.Get(ctx, "k").Val(), "v")
	equal(t, "keys of that name in database 0", f.A.Must("EXISTS", "k").Int(), 0)
}

package e2e

import (
	"net"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// giveUpAfter is a client's timeout. It is well beyond the time in which a close counts as that of nc.
const giveUpAfter = time.Second

func TestProxyDropsWhatAClientAbandons(t *testing.T) {
	t.Parallel()
	// Each outage returns the function that ends it.
	refusing := func(f *ft.Fleet) func() {
		f.A.Must("CONFIG", "SET", "min-replicas-to-write", 1)
		return func() { f.A.Must("CONFIG", "SET", "min-replicas-to-write", 0) }
	}
	frozen := func(f *ft.Fleet) func() {
		f.A.Freeze()
		return f.A.Resume
	}
	for name, story := range map[string]struct {
		options ft.Options
		outage  func(*ft.Fleet) func()
	}{
		"refused":      {ft.Options{NodeKind: ft.Redis}, refusing},
		"refused, tls": {ft.Options{TLS: true}, refusing},
		"frozen":       {ft.Options{}, frozen},
	} {
		run(t, name, func(t *testing.T) {
			story.options.DownAfter = ft.Patience
			f := oneNode(t, story.options)
			proxy := f.StartProxy("--hold", "1m", "--timeout", "1m", "--hold-bytes", "1kb")
			scripts := []string{
				"SET k old",
				"SET k old NX\nSELECT 0\nSET k old",
				"MULTI\nSET k old\nEXEC",
				"WATCH k\nMULTI\nSET k old\nEXEC",
				strings.Repeat("SET k old\n", 200),
			}
			var conns []*ft.Conn
			for i := range 2 * len(scripts) {
				// Half of them have logged in. Their database has no link yet, so nothing is in flight to a frozen node.
				if conns = append(conns, proxy.Conn()); i%2 == 0 {
					converse(t, conns[i], `SELECT 1 -> +"OK"`)
				}
			}
			end := story.outage(f)
			for i, conn := range conns {
				converse(t, conn, scripts[i/2])
			}
			time.Sleep(giveUpAfter)
			for _, conn := range conns {
				conn.Close()
			}
			if name != "frozen" { // a write that was being tried again at that moment has been sent
				awaitMetric(t, proxy, "picket_proxy_clients", 0)
			}
			end()
			awaitMetric(t, proxy, "picket_proxy_clients", 0)
			converse(t, f.A.Conn(), `
				EXISTS k -> :"0"
				SELECT 1 -> +"OK"
				EXISTS k -> :"0"`)
		})
	}
}

func TestProxyAnswersAClientThatHalfCloses(t *testing.T) {
	onStages(t, func(t *testing.T, s *stage) {
		const writes = 20_000
		halfClosed := func(text string) *ft.Conn {
			conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Addr())
			ft.Check(t, err)
			t.Cleanup(func() { conn.Close() })
			_, err = conn.Write([]byte(text))
			ft.Check(t, err)
			ft.Check(t, conn.(*net.TCPConn).CloseWrite())
			return ft.NewConn(conn)
		}
		converse(t, halfClosed(strings.Repeat("INCR {b}n\r\n", writes)), strings.Repeat("-> :\n", writes))

		s.primary().Freeze()
		slow := halfClosed("WATCH {b}n\r\nMULTI\r\nINCR {b}n\r\nEXEC\r\n")
		time.Sleep(giveUpAfter / 2)
		s.primary().Resume()
		converse(t, slow, `
			-> +"OK"
			-> +"OK"
			-> +"QUEUED"
			-> *[:"20001"]`)

		s.primary().Kill()
		converse(t, halfClosed("GET {b}n\r\n"), `-> -"TRYAGAIN The request had no effect: the client hung up`)
	})
}

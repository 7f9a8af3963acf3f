package relay

import (
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestNoLoginIsSentBehindAnotherRequest(t *testing.T) {
	node := startScriptedNode(t, "")
	addr := node.connect(false, ft.Patience).RemoteAddr().String()
	node.withdrawn.Store(true)
	var clients sync.WaitGroup
	for range 8 {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
		ft.Check(t, err)
		clients.Go(func() {
			client := ft.NewConn(conn)
			defer client.Close()
			for range 100 {
				if _, err := client.Do("AUTH", "x"); err == nil || !strings.HasPrefix(err.Error(), "WRONGPASS") {
					t.Errorf("got %v, want WRONGPASS", err)
					return
				}
			}
		})
	}
	clients.Wait()
}

func TestALoginIsJudgedAfterItArrived(t *testing.T) {
	const login = "AUTH x\r\n"
	w := newProxy(Config{ClientBufferBytes: 1 << 20, Log: slog.New(slog.DiscardHandler)}).workers[0]
	l := &link{worker: w, endpoint: endpoint{login: login}, out: outlet{worker: w}}
	var verdicts []string
	for range 3 {
		s := &session{worker: w, pipeline: pipeline{inFlight: 1}}
		r := s.newRequest([]byte(login), traits{harmless: true})
		r.state, r.then = inFlight, func(reply []byte) []byte {
			verdicts = append(verdicts, strings.TrimSpace(string(reply)))
			return nil
		}
		s.queue.push(r)
		l.send(r)
	}
	if sent := string(l.out.tail); sent != login {
		t.Errorf("sent %q before any reply, want one login", sent)
	}
	l.answerLogins([]byte("+OK\r\n"))
	l.answerLogins([]byte("-WRONGPASS\r\n"))
	if got := strings.Join(verdicts, " "); got != "+OK -WRONGPASS -WRONGPASS" || string(l.out.tail) != login+login {
		t.Errorf("got %q after sending %q, want the later two to share a second login", got, l.out.tail)
	}
}

package relay

import (
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// attend serves one client of a proxy that knows no node. The client sends its
// input, and reads only if it listens. The results are there when the session has ended.
func attend(t *testing.T, prepare func(*session), input string, listens bool) (replies, log string, dropped float64) {
	var logged strings.Builder
	p := newProxy(Config{HoldBytes: 1 << 20, ClientBufferBytes: 1 << 20, Log: slog.New(slog.NewTextHandler(&logged, nil))})
	client, conn := net.Pipe()
	ft.Check(t, client.SetDeadline(time.Now().Add(ft.Patience)))
	s := p.workers[0].newSession(conn, 0, false)
	prepare(s)
	p.serving.Go(s.serve)
	if _, _ = io.WriteString(client, input); listens {
		got, err := io.ReadAll(client)
		ft.Check(t, err)
		replies = string(got)
	}
	client.Close()
	p.serving.Wait()
	p.running.Wait()

	families, err := p.metrics.registry.Gather()
	ft.Check(t, err)
	for _, family := range families {
		if family.GetName() == "picket_proxy_dropped_clients_total" {
			dropped = family.GetMetric()[0].GetCounter().GetValue()
		}
	}
	return replies, logged.String(), dropped
}

func TestALoginThatNoNodeJudgedEndsTheSession(t *testing.T) {
	for _, first := range []string{"AUTH u p", "HELLO 3", "HELLO 3 AUTH u p", "MULTI"} {
		replies, _, _ := attend(t, func(*session) {}, first+"\r\nINCR a\r\n", true)
		if !strings.HasPrefix(replies, "-TRYAGAIN ") || strings.Count(replies, "\n") != 1 {
			t.Errorf("%s: got %q, want one TRYAGAIN", first, replies)
		}
	}
}

func TestWhoIsDropped(t *testing.T) {
	overStrangersLimit := strings.Repeat("GET a\r\n", 2*strangerReplyBytes/len(replyNoAuth))
	for name, test := range map[string]struct {
		prepare     func(*session)
		input, want string
	}{
		"a stranger that does not read": {func(s *session) { s.standing = locked }, overStrangersLimit, "has not logged in"},
		"not one that once logged in":   {func(s *session) { s.standing, s.trusted = locked, true }, overStrangersLimit, ""},
		"a blocked client that goes on sending": {
			func(s *session) {
				s.standing, s.trusted = admitted, true
				s.queue.push(&request{state: inFlight, traits: traits{blocking: true}})
			},
			"RESET\r\n" + strings.Repeat("PING\r\n", 1<<20), "behind a blocked command",
		},
	} {
		_, log, dropped := attend(t, test.prepare, test.input, false)
		if !strings.Contains(log, test.want) || (dropped == 1) != (test.want != "") {
			t.Errorf("%s: counted %v and logged %q, want %q", name, dropped, log, test.want)
		}
	}
}

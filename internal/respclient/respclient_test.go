package respclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func onEachKind(t *testing.T, test func(t *testing.T, lab *ft.Lab, kind ft.Kind)) {
	for _, kind := range ft.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, ft.NewLab(t), kind)
		})
	}
}

// expect pings addr, and wants a fault that starts with want, or none if want is empty.
func expect(t *testing.T, d Dialer, addr, want string) {
	t.Helper()
	if d.Timeout == 0 {
		d.Timeout = ft.Patience
	}
	conn, err := d.Connect(t.Context(), addr)
	if err == nil {
		defer conn.Close()
		_, err = conn.Do("PING")
	}
	got := ""
	if err != nil {
		fault := Explain(err)
		got = fault.Kind + ": " + fault.Text
		if strings.Contains(got+err.Error(), "secret") {
			t.Errorf("the error shows the password: %v", err)
		}
	}
	if !strings.HasPrefix(got, want) || (want == "" && got != "") {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLogins(t *testing.T) {
	onEachKind(t, func(t *testing.T, lab *ft.Lab, kind ft.Kind) {
		node := lab.NewNode(kind, "A", "user app on >secret2 +ping", "user guest on nopass +ping", "user idle on >secret3").Start()
		expect(t, Dialer{Password: "secret1"}, node.Addr(), "") // it has no password yet

		node.Must("CONFIG", "SET", "requirepass", "secret1")
		expect(t, Dialer{Password: "secret1"}, node.Addr(), "")
		expect(t, Dialer{User: "app", Password: "secret2"}, node.Addr(), "")
		expect(t, Dialer{User: "guest"}, node.Addr(), "")
		expect(t, Dialer{}, node.Addr(), "auth: it needs a password")
		expect(t, Dialer{Password: "secret2"}, node.Addr(), "auth: the user or password is wrong")
		expect(t, Dialer{User: "idle", Password: "secret3"}, node.Addr(), "auth: ")
	})
}

func TestRenamedCommands(t *testing.T) {
	node := ft.NewLab(t).NewNode(ft.Redis, "A", "rename-command AUTH ENTER", "user app on >secret +@all").Start()
	d := Dialer{User: "app", Password: "secret"}
	expect(t, d, node.Addr(), "auth: the user or password is wrong") // Redis's reply repeats the password
	d.Renamed = map[string]string{"AUTH": "ENTER"}
	expect(t, d, node.Addr(), "")

	_, err := node.Conn().Do("AUTH", "app", "secret")
	if reply := err.Error(); !strings.Contains(reply, "secret") || RefusalCode(reply) != "ERR" {
		t.Errorf("the code of %q is %q", reply, RefusalCode(reply))
	}
}

func TestTLS(t *testing.T) {
	onEachKind(t, func(t *testing.T, lab *ft.Lab, kind ft.Kind) {
		plain := lab.NewNode(kind, "plain").Start()
		lab.UseTLS()
		node := lab.NewNode(kind, "A").Start()
		good := lab.CA.ClientConfig("")
		expect(t, Dialer{TLS: good}, node.Addr(), "")
		expect(t, Dialer{TLS: good, QuickIO: true}, node.Addr(), "")
		if good.ServerName != "" {
			t.Error("the caller's TLS config was changed")
		}
		expect(t, Dialer{TLS: &tls.Config{RootCAs: x509.NewCertPool()}}, node.Addr(), "tls: TLS fails: failed to verify certificate")
		expect(t, Dialer{TLS: &tls.Config{RootCAs: good.RootCAs, MaxVersion: tls.VersionTLS12}}, node.Addr(), "tls: TLS fails: remote error")
		expect(t, Dialer{TLS: good, Timeout: time.Second}, plain.Addr(), "unreachable: the TLS handshake gets no answer")

		toNode := func(context.Context, string) (string, net.IP, error) { return node.Addr(), nil, nil }
		expect(t, Dialer{TLS: good, Route: toNode}, "elsewhere.invalid:1", "tls: TLS fails: failed to verify certificate")
	})
}

func TestAConnNeverRedials(t *testing.T) {
	onEachKind(t, func(t *testing.T, lab *ft.Lab, kind ft.Kind) {
		node := lab.NewNode(kind, "A").Start()
		conn, err := Dialer{Timeout: ft.Patience}.Connect(t.Context(), node.Addr())
		ft.Check(t, err)
		defer conn.Close()
		if _, err := conn.Do("NONSENSE"); !IsReply(err) || !HasCode(err, "NOPERM", "ERR unknown") || IsClosed(err) {
			t.Errorf("an unknown command gave %v", err)
		}
		node.Kill()
		expect(t, Dialer{}, node.Addr(), "unreachable: connection refused")
		node.Start()
		for range 2 {
			if _, err := conn.Do("PING"); !IsClosed(err) || IsReply(err) {
				t.Errorf("after a restart, PING gave %v", err)
			}
		}
		node.Freeze()
		expect(t, Dialer{Timeout: 100 * time.Millisecond}, node.Addr(), "unreachable: no answer in time")
	})
}

func TestAFullServerTurnsAway(t *testing.T) {
	onEachKind(t, func(t *testing.T, lab *ft.Lab, kind ft.Kind) {
		node := lab.NewNode(kind, "A").Start()
		ft.Check(t, node.Conn().Batch([]any{"CONFIG", "SET", "maxclients", 1}))
		conn, err := Dialer{Timeout: ft.Patience}.Connect(t.Context(), node.Addr())
		ft.Check(t, err)
		defer conn.Close()
		if _, err := conn.Receive(); !IsTurnedAway(err) {
			t.Errorf("got %v", err)
		}
	})
}

func TestTheEndOfTheContextClosesAConn(t *testing.T) {
	listener := ft.NewLab(t).Observer.Listen()
	defer listener.Close()
	ctx, cancel := context.WithCancel(t.Context())
	conn, err := Dialer{Timeout: ft.Patience}.Connect(ctx, listener.Addr().String())
	cancel()
	ft.Check(t, err)
	if _, err := conn.Receive(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v", err)
	}
}

func TestSocketOptions(t *testing.T) {
	lab := ft.NewLab(t)
	listener, source := lab.Observer.Listen(), net.ParseIP(lab.NewHost().IP)
	defer listener.Close()
	route := func(context.Context, string) (string, net.IP, error) { return listener.Addr().String(), source, nil }
	for discard, want := range map[bool]error{false: io.EOF, true: syscall.ECONNRESET} {
		socket, err := Dialer{Timeout: ft.Patience, Route: route, DiscardUnsent: discard, QuickIO: true}.Dial(t.Context(), "node.invalid:1")
		ft.Check(t, err)
		accepted, err := listener.Accept()
		ft.Check(t, err)
		if from, _, _ := net.SplitHostPort(accepted.RemoteAddr().String()); from != source.String() {
			t.Errorf("the connection came from %s, want %s", from, source)
		}
		socket.Close()
		if _, err := accepted.Read(make([]byte, 1)); !errors.Is(err, want) {
			t.Errorf("with DiscardUnsent %v the server got %v, want %v", discard, err, want)
		}
		accepted.Close()
	}
}

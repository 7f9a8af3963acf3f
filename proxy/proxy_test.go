package proxy_test

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/proxy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start runs a proxy until the test ends, and returns a client of it.
func start(t *testing.T, lab *ft.Lab, c proxy.Config) *ft.Conn {
	c.Listen, c.Group = lab.Observer.Addr(0), "g"
	p, err := proxy.New(c)
	ft.Check(t, err)
	done := make(chan error)
	go func() { done <- p.Run(t.Context()) }()
	t.Cleanup(func() {
		ft.Check(t, <-done)
		if err := p.Run(context.Background()); err == nil {
			t.Error("it ran twice")
		}
	})
	conn, err := lab.Dial(t.Context(), "tcp", p.Addr().String())
	ft.Check(t, err)
	t.Cleanup(func() { conn.Close() })
	return ft.NewConn(conn)
}

func TestAddressesAndLoginsAreEnough(t *testing.T) {
	lab := ft.NewLab(t)
	node := lab.NewNode(ft.Picket, "A", "requirepass n")
	node.Login = []any{"n"}
	sentinel := lab.NewSentinel(ft.Picket, "S", "requirepass s", "sentinel monitor g "+node.Start().HostPort()+" 1", "sentinel auth-pass g n")
	sentinel.Login = []any{"s"}
	client := start(t, lab, proxy.Config{Sentinels: []string{sentinel.Start().Addr()}, SentinelPassword: "s", NodePassword: "n"})
	if _, err := client.Do("SET", "k", "v"); err == nil || !strings.HasPrefix(err.Error(), "NOAUTH") {
		t.Errorf("without a login, SET gave %v", err)
	}
	ft.Check(t, client.Batch([]any{"AUTH", "n"}, []any{"SET", "k", "v"}))
	if got := node.Must("GET", "k").Text; got != "v" {
		t.Errorf("the node has %q", got)
	}
}

func TestANegativeHoldHoldsNothing(t *testing.T) {
	lab := ft.NewLab(t)
	absent := lab.Observer.Addr(lab.Observer.FreePort())
	client := start(t, lab, proxy.Config{Sentinels: []string{absent}, Hold: -1, Logger: slog.New(slog.DiscardHandler)})
	if _, err := client.Do("SET", "k", "v"); err == nil || !strings.Contains(err.Error(), "within 0") {
		t.Errorf("SET gave %v", err)
	}
}

func TestNewRefusesABadConfig(t *testing.T) {
	host := ft.NewLab(t).Observer
	taken := host.Listen()
	defer taken.Close()
	free, some := host.Addr(host.FreePort()), []string{taken.Addr().String()}
	for want, spoil := range map[string]func(*proxy.Config){
		"Listen needs":           func(c *proxy.Config) { c.Listen = "" },
		"either Group":           func(c *proxy.Config) { c.Cluster = some },
		"Group needs Sentinels":  func(c *proxy.Config) { c.Sentinels = nil },
		"asks no sentinel":       func(c *proxy.Config) { c.Group, c.Cluster = "", some },
		"only with Group":        func(c *proxy.Config) { *c = proxy.Config{Listen: free, Cluster: some, ReadListen: free} },
		"ReadListen must be":     func(c *proxy.Config) { c.ReadListen = "6380" },
		"each of Sentinels":      func(c *proxy.Config) { c.Sentinels = []string{"secret@s1:26379"} },
		"each of Cluster":        func(c *proxy.Config) { *c = proxy.Config{Listen: free, Cluster: []string{"n1"}} },
		"ListenTLS needs":        func(c *proxy.Config) { c.ListenTLS = &tls.Config{} },
		"HTTPPort must be":       func(c *proxy.Config) { c.HTTPPort = 1 << 16 },
		"at least 200ms":         func(c *proxy.Config) { c.MaxLag = time.Millisecond },
		"ReplyTimeout cannot be": func(c *proxy.Config) { c.Timeout = -1 },
		"MaxClients cannot be":   func(c *proxy.Config) { c.HoldBytes = -1 },
		"--read-listen: ":        func(c *proxy.Config) { c.ReadListen = some[0] },
		"http-port ":             func(c *proxy.Config) { c.HTTPPort = taken.Addr().(*net.TCPAddr).Port },
	} {
		c := proxy.Config{Listen: free, Group: "g", Sentinels: some, Logger: slog.New(slog.DiscardHandler)}
		spoil(&c)
		if _, err := proxy.New(c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	again, err := new(net.ListenConfig).Listen(t.Context(), "tcp", free)
	if err != nil {
		t.Fatalf("a failed New kept its port: %v", err)
	}
	again.Close()
}

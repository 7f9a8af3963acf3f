package survey

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

func TestRightsAreCheckedWithoutRunningAnything(t *testing.T) {
	for _, kind := range ft.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			node := ft.NewLab(t).NewNode(kind, "A",
				"user watcher on >secret resetchannels +multi +info +ping +subscribe +replicaof +client|setname +client|pause",
				"user reader on >secret +info +slaveof").Start()
			ft.Check(t, node.Conn().Batch([]any{"AUTH", "watcher", "secret"}, []any{"CLIENT", "SETNAME", "sentinel-0-cmd"}))
			want := []Denial{{"watcher", RuleHello}, {"watcher", RuleKill}, {"watcher", RuleRewrite}, {"watcher", RuleSlaveOf}}
			for name, d := range map[string]respclient.Dialer{"an administrator": {}, "the sentinels' user": {User: "watcher", Password: "secret"}} {
				var n Node
				if err := n.inspect(t.Context(), d, node.Addr(), false); err != nil || !n.RightsKnown || !slices.Equal(n.Denied, want) {
					t.Errorf("as %s: known %v, denied %v, error %v", name, n.RightsKnown, n.Denied, err)
				}
			}
			var n Node
			if err := n.inspect(t.Context(), respclient.Dialer{User: "reader", Password: "secret"}, node.Addr(), false); err != nil || n.RightsKnown {
				t.Errorf("without MULTI: known %v, error %v", n.RightsKnown, err)
			}
			for name, stats := range ParseInfo(node.Must("INFO", "commandstats").Text) {
				if ft.ContainsAll(name, "of") || ft.ContainsAll(name, "pause") || ft.ContainsAll(name, "rewrite") {
					if !strings.HasPrefix(stats, "calls=0,") {
						t.Errorf("%s was run: %s", name, stats)
					}
				}
			}
		})
	}
}

// answering routes to a server that gives one reply to the first request, and hangs up.
func answering(t *testing.T, reply string) func(context.Context, string) (string, net.IP, error) {
	listener := ft.NewLab(t).Observer.Listen()
	t.Cleanup(func() { listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = conn.Read(make([]byte, 1024))
			fmt.Fprint(conn, reply)
		}
	}()
	return func(context.Context, string) (string, net.IP, error) { return listener.Addr().String(), nil, nil }
}

func TestFaultsAreNamed(t *testing.T) {
	for want, d := range map[string]respclient.Dialer{
		"not in Redis's protocol": {Route: answering(t, "HTTP/1.1 400 Bad Request\r\n")},
		"closed the connection":   {Route: answering(t, "")},
		"needs a password":        {Route: answering(t, "-NOAUTH Authentication required.\r\n")},
		"in protected mode":       {Route: answering(t, "-DENIED Redis is running in protected mode\r\n")},
		"max number of clients":   {Route: answering(t, "-ERR max number of clients reached\r\n")},
		"password is wrong":       {Route: answering(t, "-ERR unknown command 'AUTH', with args beginning with: 'secret'\r\n"), Password: "secret"},
		"a data node":             {Route: answering(t, "$11\r\nrole:master\r\n")},
		"lookup of s1 fails": {Route: func(context.Context, string) (string, net.IP, error) {
			return "", nil, &net.DNSError{Name: "s1", Err: "no such host"}
		}},
	} {
		d.Timeout = ft.Patience
		_, err := Take(t.Context(), Config{Sentinels: []string{"s1:26379"}, Dialer: d})
		if err == nil || !ft.ContainsAll(err.Error(), "s1:26379", want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWritesAreMeasuredWithinOneRun(t *testing.T) {
	start := time.Now()
	at := func(seconds int, runID string, offset int, earlier *Fleet) *Fleet {
		g := &Group{Name: "g", Views: []View{{Group: &view.Group{Primary: view.Node{
			Info: fmt.Sprintf("run_id:%s\r\nmaster_repl_offset:%d\r\n", runID, offset), InfoAt: start.Add(time.Duration(seconds) * time.Second),
		}}}}}
		g.measure(earlier)
		return &Fleet{Groups: []*Group{g}}
	}
	first := at(0, "one", 1000, nil)
	if w := at(4, "one", 9000, first).Groups[0].Writes; w == nil || w.BytesPerSecond != 2000 {
		t.Errorf("got %+v, want 2000 bytes a second", w)
	}
	if first.Groups[0].Writes != nil || at(4, "two", 9000, first).Groups[0].Writes != nil {
		t.Error("a rate was made of one reading, or across a restart")
	}
}

func TestTheNewestConfigOutranksTheCommonest(t *testing.T) {
	g := &Group{}
	for i, host := range []string{"old", "old", "new"} {
		v := &view.Group{ConfigEpoch: uint64(i / 2), Primary: view.Node{Instance: view.Instance{Host: host}}}
		g.Views = append(g.Views, View{Sentinel: fmt.Sprint(i), Group: v})
	}
	if g.rankViews(); g.Best().Primary.Host != "new" {
		t.Errorf("the best view names %s", g.Best().PrimaryAddr())
	}
}

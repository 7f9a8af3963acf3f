package link

import (
	"crypto/tls"
	"sync"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// testLink is a link to a real node, with calls that wait for their results.
type testLink struct {
	*Node
	t       *testing.T
	results chan wire.Input
}

func linkTo(t *testing.T, addr string, downAfter time.Duration) testLink {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	nw := &Network{ID: "0a1b2c3d", Resolver: NewResolver(t.Context(), func() {}), TLS: func() *tls.Config { return nil }}
	results := make(chan wire.Input, 1)
	node := nw.NewNode(t.Context(), &running, "group", addr, &Login{DownAfter: downAfter}, func(_ *Node, in wire.Input) {
		if _, routine := in.(wire.Reprobe); !routine {
			results <- in
		}
	})
	return testLink{node, t, results}
}

func (l testLink) order(o failover.Order) wire.OrderResult {
	l.t.Helper()
	ft.Check(l.t, l.Order(o))
	return (<-l.results).(wire.OrderResult)
}

func TestDisconnectSparesSentinelsProxiesAndPrimaries(t *testing.T) {
	for _, kind := range ft.Kinds {
		t.Run(string(kind), func(t *testing.T) {
			f := ft.New(t, ft.Options{NodeKind: kind, NodeCount: 2})
			f.StartNodes()
			for _, node := range f.Nodes {
				conns := map[string]*ft.Conn{"silent": node.Conn()}
				for _, name := range []string{"picket-proxy", "sentinel-99999999-cmd", "application", "subscriber"} {
					conns[name] = node.Conn()
					ft.Check(t, conns[name].Batch([]any{"CLIENT", "SETNAME", name}))
				}
				ft.Check(t, conns["subscriber"].Batch([]any{"SUBSCRIBE", "news"}))

				ft.Check(t, linkTo(t, node.Addr(), time.Second).order(failover.Order{Action: failover.Disconnect}).Err)
				for name, conn := range conns {
					spared := node == f.A || name == "picket-proxy" || name == "sentinel-99999999-cmd"
					if _, err := conn.Do("PING"); (err == nil) != spared {
						t.Errorf("%s on %s: PING gives %v, want spared=%v", name, node, err, spared)
					}
				}
			}
			ft.Check(t, f.B.Follows(f.A))
			ft.Check(t, f.A.Info().Expect("sync_partial_ok", 0))
		})
	}
}

func TestAReplicaThatAnotherParkedNowhereIsShownAsParked(t *testing.T) {
	node := ft.NewLab(t).NewNode(ft.Redis, "B", "replicaof 127.0.0.1 0").Start()
	done := linkTo(t, node.Addr(), time.Second).order(failover.Order{Action: failover.Inspect})
	ft.Check(t, done.Err)
	if got := done.Info.Report.Upstream; got != node.Addr() {
		t.Errorf("its upstream is %s, want its own address %s", got, node.Addr())
	}
}

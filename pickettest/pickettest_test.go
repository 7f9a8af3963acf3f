package pickettest_test

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/pickettest"
	"github.com/picket-ha/picket/proxy"
)

func connect(t *testing.T, addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, MaxRetries: -1, ReadTimeout: time.Minute})
	t.Cleanup(func() { client.Close() })
	return client
}

func expect(t *testing.T, want string, cmd *redis.Cmd) {
	t.Helper()
	if got := fmt.Sprintln(cmd.Result()); !strings.Contains(got, want) {
		t.Fatalf("%v gave %s, want %s", cmd.Args(), got, want)
	}
}

func TestTheGuidePrintsTheFailoverTest(t *testing.T) {
	source, err := os.ReadFile("failover_test.go")
	fleettest.Check(t, err)
	if printed := fleettest.Snippet(t, "docs/guides/embedding.md", "go", "func Test"); !strings.HasSuffix(string(source), printed) {
		t.Errorf("failover_test.go differs from the guide's:\n%s", printed)
	}
}

func TestLeavesNoFileAndNoGoroutine(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("TMPDIR", dir)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	outer := t
	t.Run("a fleet with a dead node and a blocked client", func(t *testing.T) {
		fleet := pickettest.Start(t)
		fleet.Restart(fleet.Switchover())
		fleet.Kill(fleet.Primary())
		blocked, err := net.Dial("tcp", fleet.Addr())
		if err != nil {
			t.Fatal(err)
		}
		outer.Cleanup(func() { blocked.Close() })
		fmt.Fprint(blocked, "BLPOP jobs 0\r\n")
	})
	if files, err := os.ReadDir(dir); err != nil || len(files) > 0 {
		t.Errorf("it left %v (%v)", files, err)
	}
}

func TestEveryFaultKeepsTheData(t *testing.T) {
	t.Parallel()
	fleet := pickettest.Start(t)
	client, nodes := connect(t, fleet.Addr()), fleet.Nodes()
	restartAll := func(dead ...*pickettest.Node) {
		for _, node := range dead {
			fleet.Kill(node)
		}
		for _, node := range dead {
			fleet.Restart(node)
		}
	}
	for i, fault := range []func(){
		func() {},
		func() { fleet.Restart(fleet.Primary()) },
		func() { fleet.Switchover() },
		func() { old := fleet.Primary(); fleet.Kill(old); fleet.Switchover(); fleet.Restart(old) },
		func() { restartAll(nodes[0], nodes[1]) },
		func() { restartAll(nodes[2], nodes[1]) },
		func() { restartAll(nodes...) },
		func() { fleet.Switchover() },
	} {
		fault()
		expect(t, fmt.Sprint(i+1, " <nil>"), connect(t, fleet.Primary().Addr()).Do(t.Context(), "INCR", "n"))
		expect(t, fmt.Sprint(i+1, " <nil>"), client.Do(t.Context(), "GET", "n"))
	}
}

func TestEventsAreThoseOfTheLastFault(t *testing.T) {
	t.Parallel()
	fleet := pickettest.Start(t)
	viaSentinels := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: pickettest.Group, SentinelAddrs: fleet.SentinelAddrs()})
	defer viaSentinels.Close()
	for range 5 {
		old, primary := fleet.Primary(), fleet.Switchover()
		want := strings.ReplaceAll(fmt.Sprint(pickettest.Group, " ", old.Addr(), " ", primary.Addr()), ":", " ")
		if got := fleet.AwaitEvent("+switch-master"); got.Payload != want {
			t.Fatalf("got %+v, want the payload %q", got, want)
		}
	}
	expect(t, "OK", viaSentinels.Do(t.Context(), "SET", "k", 1))
	fleet.Kill(fleet.Primary())
	fleet.AwaitEvent("+odown")
	promotions := 0
	for _, e := range fleet.Events() {
		if e.Name == "+promoted-slave" {
			promotions++
		}
	}
	if promotions < 5 {
		t.Errorf("the events have %d promotions: %v", promotions, fleet.Events())
	}
}

func TestOptions(t *testing.T) {
	t.Parallel()
	fleet := pickettest.Start(t, pickettest.WithDownAfter(time.Hour), pickettest.WithNodeDirectives("maxmemory-policy allkeys-lru"),
		pickettest.WithProxy(func(c *proxy.Config) { c.Hold = 300 * time.Millisecond }))
	client := connect(t, fleet.Addr())
	expect(t, "allkeys-lru", client.Do(t.Context(), "CONFIG", "GET", "maxmemory-policy"))
	fleet.Kill(fleet.Primary())
	expect(t, "TRYAGAIN", client.Do(t.Context(), "GET", "k"))
}

// failing is a test that is expected to fail.
type failing struct {
	*testing.T
	said strings.Builder
}

func (f *failing) Failed() bool                    { return f.said.Len() > 0 }
func (f *failing) Logf(format string, args ...any) { fmt.Fprintf(&f.said, format, args...) }
func (f *failing) Fatalf(format string, args ...any) {
	f.Logf(format, args...)
	runtime.Goexit()
}

func TestMistakesAreNamed(t *testing.T) {
	t.Parallel()
	with := func(o pickettest.Option) func(*failing) { return func(t *failing) { pickettest.Start(t, o) } }
	for want, mistake := range map[string]func(*failing){
		"that is a sentinel directive": with(pickettest.WithNodeDirectives("durability quorum")),
		"default user must stay open":  with(pickettest.WithNodeDirectives("requirepass x")),
		"at least a millisecond":       with(pickettest.WithDownAfter(0)),
		"Listen needs":                 with(pickettest.WithProxy(func(c *proxy.Config) { c.Listen = "" })),
		"not one of this fleet's":      func(t *failing) { pickettest.Start(t).Kill(nil) },
		`no event is named "switch"`:   func(t *failing) { pickettest.Start(t).AwaitEvent("switch") },
		`msg="killing node-b`: func(t *failing) {
			fleet := pickettest.Start(t)
			fleet.Kill(fleet.Nodes()[1])
			fleet.Kill(fleet.Nodes()[1])
		},
		"most of the nodes are dead": func(t *failing) {
			fleet := pickettest.Start(t)
			fleet.Kill(fleet.Nodes()[0])
			fleet.Kill(fleet.Nodes()[1])
			fleet.Primary()
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			f, ended := &failing{T: t}, make(chan struct{})
			t.Cleanup(func() {
				if !strings.Contains(f.said.String(), want) {
					t.Errorf("it said: %s", f.said.String())
				}
			})
			go func() {
				defer close(ended)
				mistake(f)
			}()
			<-ended
		})
	}
}

package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
	"github.com/picket-ha/picket/internal/view"
)

// backend serves fixed snapshots, and refuses each operation with a
// description of the call, which the client then sees.
type backend struct {
	view.Backend
	groups  []*view.Group
	scripts []view.Script
	calls   chan string
}

func called(args ...any) error { return view.Error(fmt.Sprintf("CALLED %v", args)) }

func (b *backend) ID() string                { return "id" }
func (b *backend) Groups() []*view.Group     { return b.groups }
func (b *backend) Clusters() []*view.Cluster { return nil }
func (b *backend) Status() view.Status       { return view.Status{Started: time.Now(), Scripts: b.scripts} }

func (b *backend) Group(name string) *view.Group {
	for _, g := range b.groups {
		if g.Name == name {
			return g
		}
	}
	return nil
}

func (b *backend) Monitor(name, host string, port, quorum int) error {
	return called(name, host, port, quorum)
}

func (b *backend) MonitorCluster(name, host string, port, quorum int) error {
	return called("cluster", name, host, port, quorum)
}
func (b *backend) Set(name string, args []string) error       { return called(name, args) }
func (b *backend) Failover(name, to string, force bool) error { return called(name, to, force) }
func (b *backend) ConfigSet(options []view.Option) error      { return called(options) }
func (b *backend) Remove(string) error                        { return view.ErrNoSuchGroup }
func (b *backend) FlushConfig() error                         { return errors.New("disk\r\nfull") }
func (b *backend) Gossip(args [][]byte) (string, error)       { return fmt.Sprintf("%s", args), nil }
func (b *backend) Hello(payload string)                       { b.calls <- payload }
func (b *backend) SetDebug(name string, d time.Duration)      { b.calls <- fmt.Sprint(name, " ", d) }
func (b *backend) SimulateFailure(points []string)            { b.calls <- fmt.Sprint(points) }
func (b *backend) Shutdown()                                  { b.calls <- "shutdown" }
func (b *backend) Debug() []view.Option                       { return []view.Option{{Name: "info-period", Value: "10000"}} }

func (b *backend) ConfigGet() []view.Option {
	return []view.Option{{Name: "resolve-hostnames", Value: "no"}, {Name: "announce-port", Value: "0"}}
}

func (b *backend) Reset(match func(string) bool) (int, error) {
	return len(slices.DeleteFunc(slices.Clone(b.groups), func(g *view.Group) bool { return !match(g.Name) })), nil
}

func (b *backend) IsDown(_ string, _ int, epoch uint64, candidate string) (view.Verdict, error) {
	return view.Verdict{Down: candidate == "me", Leader: candidate, Epoch: epoch}, nil
}

func (b *backend) GossipStream(conn net.Conn) {
	go func() {
		defer conn.Close()
		_, _ = io.CopyN(conn, conn, 4)
	}()
}

func healthyGroup() *view.Group {
	return &view.Group{
		Name:    "m",
		Primary: view.Node{Instance: view.Instance{Host: "127.0.0.1", Port: 1}},
		Replicas: []view.Node{
			{Instance: view.Instance{Host: "::1", Port: 2}, Announced: true},
			{Instance: view.Instance{Host: "::1", Port: 3}},
		},
		Peers:    []view.Peer{{Instance: view.Instance{RunID: "peer", Connected: true}}},
		Settings: view.Settings{Quorum: 2},
	}
}

func start(t *testing.T, groups ...*view.Group) (*backend, *server.Server) {
	b := &backend{groups: groups, calls: make(chan string, 16), scripts: []view.Script{{Argv: []string{"/notify", "+sdown"}, Time: time.Second, Runs: 1}}}
	return b, servertest.Start(t, server.Role{Mode: "sentinel", Commands: Commands(b)})
}

func TestTranscript(t *testing.T) {
	_, s := start(t, healthyGroup())
	servertest.Play(t, "testdata/replies.txt", func() *servertest.Client { return servertest.Connect(t, s) })
}

func TestArgumentsReachTheBackend(t *testing.T) {
	b, s := start(t, healthyGroup())
	c := servertest.Connect(t, s)
	for line, want := range map[string]string{
		"SENTINEL MONITOR g ::1 6379 2":             "[g ::1 6379 2]",
		"SENTINEL MONITOR-CLUSTER g ::1 6379 2":     "[cluster g ::1 6379 2]",
		"SENTINEL SET m quorum 3 auth-pass p":       "[m [quorum 3 auth-pass p]]",
		"SENTINEL CONFIG SET announce-port 1":       "[[{announce-port 1}]]",
		"SENTINEL FAILOVER m":                       "[m  false]",
		"SENTINEL FAILOVER m force TO ::1 2":        "[m [::1]:2 true]",
		"SENTINEL FAILOVER m TO host 2 COORDINATED": "[m host:2 false]",
	} {
		c.Check(line, "-CALLED "+want)
	}
	for line, want := range map[string]string{
		"PUBLISH __sentinel__:hello a,b":                 "a,b",
		"SENTINEL DEBUG INFO-PERIOD 50":                  "info-period 50ms",
		"SENTINEL SIMULATE-FAILURE Crash-After-Election": "[crash-after-election]",
	} {
		if err := c.Do(line).Err(); err != nil || <-b.calls != want {
			t.Errorf("%s does not arrive as %s: %v", line, want, err)
		}
	}
	c.Check("PING\r\nSHUTDOWN NOSAVE\r\nPING", "+PONG")
	if rest := c.AwaitClose(); rest != "" || <-b.calls != "shutdown" {
		t.Errorf("SHUTDOWN was answered with %q", rest)
	}
}

func TestGossipStreamOutlivesTheCall(t *testing.T) {
	_, s := start(t)
	c := servertest.Connect(t, s)
	c.Check("SENTINEL GOSSIP STREAM", "+OK")
	c.Send("hi")
	if echoed := c.AwaitClose(); echoed != "hi\r\n" {
		t.Errorf("got %q", echoed)
	}
}

func TestPeerCommandsNeedAuthentication(t *testing.T) {
	s := servertest.Start(t, server.Role{Commands: Commands(nil)}, "requirepass p")
	c := servertest.Connect(t, s)
	for _, line := range []string{"SENTINEL GOSSIP STREAM", "SENTINEL IS-MASTER-DOWN-BY-ADDR h 1 1 id", "PUBLISH __sentinel__:hello x"} {
		c.Check(line, "-NOAUTH...")
	}
}

func TestDocumentedACLOnlyLetsApplicationsLook(t *testing.T) {
	page, err := os.ReadFile("../../../docs/guides/security.md")
	fleettest.Check(t, err)
	users := regexp.MustCompile(`(?m)^user .*$`).FindAllString(string(page), -1)
	b := &backend{groups: []*view.Group{healthyGroup()}}
	c := servertest.Connect(t, servertest.Start(t, server.Role{Commands: Commands(b)}, users...))
	c.Check("PING", "-NOAUTH...")
	c.Check("HELLO 3 AUTH app APP-SECRET\r\nCLIENT TRACKING ON OPTIN\r\nPSUBSCRIBE *", "%[...", "+OK", ">[...")
	c.Check("SENTINEL GET-MASTER-ADDR-BY-NAME m", `*["127.0.0.1" "1"]`)
	for _, line := range []string{"SENTINEL FAILOVER m", "SENTINEL GOSSIP STREAM", "SENTINEL CONFIG GET *", "PUBLISH __sentinel__:hello x", "SHUTDOWN"} {
		c.Check(line, "-NOPERM...")
	}
	c.Check("AUTH peer PEER-SECRET\r\nSENTINEL GOSSIP a b", "+OK", `"[a b]"`)
}

func TestPrimaryAddrAllocatesOnlyTheName(t *testing.T) {
	g := healthyGroup()
	g.Name = "cache"
	_, s := start(t, g)
	c, args := s.NewLocalConn(), resp.Args("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "cache")
	allocs := testing.AllocsPerRun(100, func() {
		c.Reset()
		c.Dispatch(args)
	})
	if allocs > 1 || !strings.Contains(string(c.Buf), "127.0.0.1") {
		t.Errorf("%v allocations for %q", allocs, c.Buf)
	}
}

func fieldNames(record resp.Value) string {
	var names []string
	for pair := range slices.Chunk(record.Items, 2) {
		names = append(names, pair[0].Str)
	}
	return strings.Join(names, " ")
}

func TestGroupInTrouble(t *testing.T) {
	g, then := healthyGroup(), time.Now().Add(-time.Hour)
	g.Primary.DownSince, g.ObjectivelyDownSince, g.Peers[0].DownSince = then, then, then
	g.FailoverState, g.Settings.NotificationScript = "wait_start", "/notify"
	g.History = []view.Failover{{Epoch: 2, Started: then.Add(time.Minute)}}
	_, s := start(t, g, &view.Group{Name: "n", History: []view.Failover{{Epoch: 1, Started: then}}})
	c := servertest.Connect(t, s)

	record := c.Do("SENTINEL MASTER m")
	if !fleettest.ContainsAll(fieldNames(record), "link-refcount failover-state last-ping-sent",
		"last-ping-reply s-down-time o-down-time down-after-milliseconds", "parallel-syncs notification-script") ||
		!regexp.MustCompile(`"o-down-time" "36\d{5}"`).MatchString(record.String()) {
		t.Errorf("the record is %v", record)
	}
	c.Check("SENTINEL CKQUORUM m", "-NOQUORUM 1 usable Sentinels. Not enough available Sentinels to reach the specified quorum "+
		"for this master. Not enough available Sentinels to reach the majority and authorize a failover")
	if info := c.Do("INFO").Str; !strings.Contains(info, "\r\nmaster0:name=m,status=odown,address=127.0.0.1:1,slaves=2,sentinels=2\r\n") {
		t.Errorf("INFO is\n%s", info)
	}

	var history []view.Failover
	var report view.Report
	fleettest.Check(t, json.Unmarshal([]byte(c.Do("SENTINEL HISTORY").Str), &history))
	fleettest.Check(t, json.Unmarshal([]byte(c.Do("SENTINEL REPORT n").Str), &report))
	if len(history) != 2 || history[0].Epoch != 1 || len(report.Groups) != 1 || report.Groups[0].Name != "n" {
		t.Errorf("history %+v, report %+v", history, report)
	}
}

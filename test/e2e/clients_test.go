package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"text/template"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Each client increments one counter for as long as the test runs, and goes on after an error.
const clientInterval = 50 * time.Millisecond

var clientFleets = variants{
	"redis":                 {NodeKind: ft.Redis},
	"picket with passwords": {Password: "secret"},
}

// followsThePrimary requires the counter to rise on each primary in turn: the
// first, the one after a switchover, and the one after a crash.
func followsThePrimary(f *ft.Fleet) {
	f.T.Helper()
	counterRises(f, f.A)
	f.Sentinels[0].Must(switchTo(f.B)...)
	counterRises(f, f.Converges(f.B))
	f.B.Kill()
	counterRises(f, f.Converges(f.A, f.C))
}

func counterRises(f *ft.Fleet, primary *ft.Process) {
	f.T.Helper()
	counter := func() int {
		reply, _ := primary.Do("GET", "counter") // 0 on an error, and the wait goes on
		return reply.Int()
	}
	target := counter() + 3
	ft.Eventually(f.T, "the client writes to "+primary.String(), func() error {
		if now := counter(); now < target {
			return fmt.Errorf("the counter is %d, want %d", now, target)
		}
		return nil
	})
}

func startGoRedis(t *testing.T, f *ft.Fleet, options redis.FailoverOptions) {
	options.MasterName, options.SentinelAddrs = group, ft.Addrs(f.Sentinels...)
	client := redis.NewFailoverClient(&options)
	t.Cleanup(func() { client.Close() })
	repeat(t, clientInterval, func() { client.Incr(t.Context(), "counter") })
}

func TestGoRedis(t *testing.T) {
	on(t, clientFleets, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		startGoRedis(t, f, redis.FailoverOptions{Password: o.Password, SentinelPassword: o.Password})
		followsThePrimary(f)
	})
}

func TestGoRedisWithTLSAndACLs(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o = asWatcher(o, "&* +@all")
		o.TLS = true
		o.NodeConfig = append(o.NodeConfig, "user default off", "user admin on >admin-secret ~* &* +@all",
			"user app on >app-secret ~counter +incr +@connection",
			"user copier on >copier-secret +psync +replconf +ping", "masteruser copier", "masterauth copier-secret")
		o.SentinelConfig = append(o.SentinelConfig, "user finder on >finder-secret &* +@connection +subscribe "+
			"+sentinel|get-master-addr-by-name +sentinel|sentinels +sentinel|replicas")
		o.Prepare = func(f *ft.Fleet) {
			withSentinelUser(f, "operator-secret")
			for _, node := range f.Nodes {
				node.Login = []any{"admin", "admin-secret"}
			}
		}
		f := ft.Start(t, o)
		startGoRedis(t, f, redis.FailoverOptions{
			Username: "app", Password: "app-secret",
			SentinelUsername: "finder", SentinelPassword: "finder-secret",
			TLSConfig: f.CA.ClientConfig(""),
		})
		followsThePrimary(f)
	})
}

func TestRueidis(t *testing.T) {
	on(t, clientFleets, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		client, err := rueidis.NewClient(rueidis.ClientOption{
			InitAddress: ft.Addrs(f.Sentinels...),
			Password:    o.Password,
			Sentinel:    rueidis.SentinelOption{MasterSet: group, Password: o.Password},
		})
		ft.Check(t, err)
		t.Cleanup(client.Close)
		repeat(t, clientInterval, func() { client.Do(t.Context(), client.B().Incr().Key("counter").Build()) })
		followsThePrimary(f)
	})
}

func scriptedClient(t *testing.T, script, program string, probe ...string) {
	on(t, clientFleets, func(t *testing.T, o ft.Options) {
		interpreter := ft.NeedInterpreter(t, program, probe...)
		f := ft.Start(t, o)
		f.StartProgram(program, append([]string{interpreter, testdata(t, script), group, o.Password}, ft.Addrs(f.Sentinels...)...)...)
		followsThePrimary(f)
	})
}

func TestRedisPy(t *testing.T)  { scriptedClient(t, "client.py", "python3", "-c", "import redis") }
func TestRuby(t *testing.T)     { scriptedClient(t, "client.rb", "ruby", "-e", "require 'redis'") }
func TestPhpRedis(t *testing.T) { scriptedClient(t, "client.php", "php", "-r", "new Redis();") }

func TestHAProxy(t *testing.T) {
	on(t, clientFleets, func(t *testing.T, o ft.Options) {
		haproxy := ft.Need(t, "haproxy")
		f := ft.Start(t, o)
		host := f.NewHost()
		listen, configFile := host.Addr(host.FreePort()), filepath.Join(f.Dir, "haproxy.cfg")
		var config strings.Builder
		ft.Check(t, template.Must(template.ParseFiles("testdata/haproxy.cfg.tmpl")).Execute(&config,
			map[string]any{"Listen": listen, "Password": o.Password, "Nodes": f.Nodes}))
		ft.Check(t, os.WriteFile(configFile, []byte(config.String()), 0o600))
		f.StartProgram("haproxy", haproxy, "-db", "-f", configFile)

		client := redis.NewClient(&redis.Options{Addr: listen, Password: o.Password})
		t.Cleanup(func() { client.Close() })
		repeat(t, clientInterval, func() { client.Incr(t.Context(), "counter") })
		followsThePrimary(f)
	})
}

// silentLogger drops go-redis's notes about the connections that these tests break.
type silentLogger struct{}

func (silentLogger) Printf(context.Context, string, ...any) {}

func init() { redis.SetLogger(silentLogger{}) }

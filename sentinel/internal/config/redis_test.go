package config

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// redisSentinel prepares a Redis Sentinel whose group "cache" names a port on which
// nothing listens.
func redisSentinel(t *testing.T, lines ...string) *fleettest.Process {
	p := fleettest.NewLab(t).NewSentinel(fleettest.Redis, "s", lines...)
	p.Configure(fmt.Sprint("sentinel monitor cache ", p.Host.IP, " ", p.Host.FreePort(), " 2"))
	p.WriteConfig()
	return p
}

// verdict sends a SENTINEL command, and returns its error as this package would.
func verdict(p *fleettest.Process, words ...string) string {
	args := []any{"SENTINEL"}
	for _, word := range words {
		args = append(args, word)
	}
	_, err := p.Do(args...)
	if reply, refused := errors.AsType[fleettest.ServerError](err); refused {
		return strings.TrimPrefix(string(reply), "ERR ")
	}
	return fmt.Sprint(err)
}

func TestChangesAgreeWithRedisSentinel(t *testing.T) {
	for _, deny := range []string{"yes", "no"} {
		p := redisSentinel(t, "sentinel deny-scripts-reconfig "+deny)
		c := load(t, p.ConfigFile)
		p.Start()
		settings := c.Groups["cache"].Settings
		for _, line := range []string{
			"quorum 0", "Quorum x", "quorum +2", "quorum 3 quorum", "nope 1", "down-after-milliseconds 0",
			"down-after-milliseconds 1234 failover-timeout -1 parallel-syncs 4", "parallel-syncs 0", "failover-timeout 1.5",
			"master-reboot-down-after-period -1", "auth-user u auth-pass p", "auth-user ",
			"rename-command A", "rename-command A ", "rename-command  B", "rename-command A B rename-command C D", "rename-command a A",
			"notification-script absent", "client-reconfig-script absent", "client-reconfig-script /bin/true",
		} {
			var err error
			words := strings.Split(line, " ")
			for args := words; len(args) > 0 && err == nil; {
				_, args, err = c.SetNext(&settings, args)
			}
			if want := verdict(p, append([]string{"SET", "cache"}, words...)...); fmt.Sprint(err) != want {
				t.Errorf("SET %s: got %v, want %s", line, err, want)
			}
		}
		for _, pair := range [][2]string{
			{"announce-port", "70000"}, {"Announce-Port", "7"}, {"resolve-hostnames", "x"}, {"resolve-hostnames", "YES"},
			{"deny-scripts-reconfig", "no"}, {"port", "1"}, {"sentinel-pass", "p"},
		} {
			if got, want := fmt.Sprint(c.SetGlobal(pair[0], pair[1])), verdict(p, "CONFIG", "SET", pair[0], pair[1]); got != want {
				t.Errorf("CONFIG SET %v: got %s, want %s", pair, got, want)
			}
		}
		if saved := load(t, p.ConfigFile); !reflect.DeepEqual(saved.Groups["cache"].Settings, settings) || saved.Global != c.Global {
			t.Errorf("Redis saved %+v %+v, want %+v %+v", saved.Global, saved.Groups["cache"].Settings, c.Global, settings)
		}
	}
}

func TestRedisSentinelTakesOverARewrittenFile(t *testing.T) {
	p := redisSentinel(t, "# Ours.")
	p.Configure(p.Config[len(p.Config)-1]).WriteConfig() // an exact duplicate, which Redis refuses
	c := load(t, p.ConfigFile, "--http-port", "9", "--peer", p.Host.IP, "9")
	rewriter := c.NewRewriter()
	fleettest.Check(t, rewriter.Check())

	somewhere := func() Addr { return Addr{p.Host.IP, p.Host.FreePort()} }
	g := Group{
		Primary: somewhere(), Settings: NewSettings(3), ConfigEpoch: 7, LeaderEpoch: 8,
		Replicas: []Addr{somewhere()}, Sentinels: []Sentinel{{somewhere(), strings.Repeat("b", idLength)}},
	}
	g.DownAfter, g.AuthPass, g.Durability = 1500*time.Millisecond, "a\"b\nport 1", DurabilityQuorum
	c.MyID, c.CurrentEpoch = strings.Repeat("a", idLength), 8
	c.Groups = map[string]Group{"cache": g, "two words": {Primary: somewhere(), Settings: NewSettings(1)}}
	fleettest.Check(t, rewriter.Rewrite(c))
	if text, _ := os.ReadFile(p.ConfigFile); !strings.Contains(string(text), "# Ours.") {
		t.Errorf("the comment is gone:\n%s", text)
	}
	g.Durability = DurabilityAsync
	if got := load(t, p.ConfigFile).Groups["cache"]; !reflect.DeepEqual(got, g) {
		t.Errorf("got %+v, want %+v", got, g)
	}

	p.Start()
	record := p.Record("cache")
	got := []string{
		record.Addr(), record["config-epoch"], record["quorum"], record["down-after-milliseconds"], p.Record("two words")["quorum"],
		p.Records("replicas", "cache")[0].Addr(), p.Records("sentinels", "cache")[0]["runid"],
	}
	if want := []string{g.Primary.String(), "7", "3", "1500", "1", g.Replicas[0].String(), g.Sentinels[0].ID}; !slices.Equal(got, want) {
		t.Errorf("Redis Sentinel reports %q, want %q", got, want)
	}
	if id := p.Must("SENTINEL", "MYID").Text; id != c.MyID {
		t.Errorf("its id is %s, want %s", id, c.MyID)
	}
}

func TestEveryDirectiveOfRedisIsKnown(t *testing.T) {
	pairs := fleettest.NewLab(t).NewNode(fleettest.Redis, "a").Start().Must("CONFIG", "GET", "*").Items
	for pair := range slices.Chunk(pairs, 2) {
		// A sentinel cannot be a replica, and is right to refuse the attempt.
		if name := pair[0].Text; Table.Lookup(name) == nil && name != "replicaof" && name != "slaveof" {
			t.Errorf("%s is unknown", name)
		}
	}
}

func BenchmarkRewriteOf1000Groups(b *testing.B) {
	var text strings.Builder
	for i := range 1000 {
		text.WriteString(strings.ReplaceAll(`sentinel monitor NAME 10.0.0.1 6379 2
sentinel down-after-milliseconds NAME 1000
sentinel config-epoch NAME 1
sentinel leader-epoch NAME 1
sentinel known-replica NAME 10.0.0.2 6379
sentinel known-replica NAME 10.0.0.3 6379
sentinel known-sentinel NAME 10.0.0.4 26379 aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa
sentinel known-sentinel NAME 10.0.0.5 26379 bbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb
`, "NAME", fmt.Sprint("group", i)))
	}
	c := load(b, write(b, "sentinel.conf", text.String()))
	rewriter := c.NewRewriter()
	b.ReportAllocs()
	for b.Loop() {
		c.CurrentEpoch++
		if err := rewriter.Rewrite(c); err != nil {
			b.Fatal(err)
		}
	}
}

package command

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestTrackingTellsOnceForEachRead(t *testing.T) {
	node := startNode(t, Hooks{}, "tracking-table-max-keys", "2")
	reader, writer := node.connect(), node.connect()
	reader.do("HELLO 3; CLIENT TRACKING on NOLOOP; GET a; GET own; SET own v")
	writer.do("SET a 1; SET a 2; SET unread 1")
	reader.next(`>["invalidate" *["a"]]`)

	reader.do("GET a")
	writer.do("PEXPIRE a 1")
	reader.next(`>["invalidate" *["a"]]`)

	reader.do("MGET x y z")
	reader.next(`>["invalidate" *["...`)
	writer.do("FLUSHALL")
	reader.next(`>["invalidate" _nil]`)

	reader.want("RESET", "+RESET")
	if stats := node.stats(); stats.TrackingClients+stats.TrackedKeys != 0 {
		t.Errorf("after RESET: %+v", stats)
	}
}

func TestTrackingModes(t *testing.T) {
	node := startNode(t, Hooks{})
	optIn, broadcast, listener, writer := node.connect(), node.connect(), node.connect(), node.connect()
	optIn.do("HELLO 3; CLIENT TRACKING on OPTIN; GET a; CLIENT CACHING yes; MULTI; GET b; GET c; EXEC; GET d")
	id := listener.do("CLIENT ID").Int
	listener.do("SUBSCRIBE __redis__:invalidate")
	broadcast.want(fmt.Sprint("CLIENT TRACKING on BCAST PREFIX d REDIRECT ", id), "+OK")

	writer.do("SET a 1; SET d 1; SET c 1; SET dog 1 PX 1")
	optIn.next(`>["invalidate" *["c"]]`)
	for _, key := range []string{"d", "dog", "dog"} {
		listener.next(`*["message" "__redis__:invalidate" *["` + key + `"]]`)
	}
}

func TestRueidisSeesItsCacheInvalidated(t *testing.T) {
	node := startNode(t, Hooks{})
	cache, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{node.addr}})
	fleettest.Check(t, err)
	defer cache.Close()
	get := func() (string, bool) {
		result := cache.DoCache(t.Context(), cache.B().Get().Key("k").Cache(), time.Hour)
		value, err := result.ToString()
		fleettest.Check(t, err)
		return value, result.IsCacheHit()
	}
	writer := node.connect()
	writer.do("SET k old")
	get()
	if value, hit := get(); value != "old" || !hit {
		t.Fatalf("the second read gave %q, from the cache: %v", value, hit)
	}
	writer.do("SET k new")
	fleettest.Eventually(t, "the cache forgets", func() error {
		value, _ := get()
		return either(value == "new", nil, fmt.Errorf("it holds %q", value))
	})
}

func TestMonitorShowsCommandsButNoSecrets(t *testing.T) {
	node := startNode(t, Hooks{})
	monitor := node.connect()
	monitor.want("MONITOR", "+OK")
	node.connect().do(`SELECT 2; SET k "a\nb"; ACL SETUSER u >secret; AUTH u secret; HELLO 2 AUTH u secret; MULTI; GET k; EXEC`)
	line := regexp.MustCompile(`^\d+\.\d{6} \[(\d+) 127\.0\.0\.1:\d+\] `)
	for _, want := range []string{
		`0 "SELECT" "2"`, `2 "SET" "k" "a\nb"`, `2 "AUTH" "(redacted)" "(redacted)"`,
		`2 "HELLO" "2" "(redacted)" "(redacted)" "(redacted)"`, `2 "MULTI"`, `2 "GET" "k"`, `2 "EXEC"`,
	} {
		if got := line.ReplaceAllString(monitor.receive().Str, "$1 "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestSlowlogKeepsTheNewestInShortAndWithoutSecrets(t *testing.T) {
	c := startNode(t, Hooks{}, "slowlog-log-slower-than", "0", "slowlog-max-len", "3").connect()
	c.do("PING; DEBUG SLEEP 0.01; ACL SETUSER u >secret; SADD s " + strings.Repeat("x", 130) + strings.Repeat(" m", 40))
	entries := c.do("SLOWLOG GET -1").Items
	if len(entries) != 3 || entries[0].Items[0].Int != 3 || entries[2].Items[2].Int < 10000 {
		t.Fatalf("got %v", entries)
	}
	if got := entries[0].Items[3].String(); !fleettest.ContainsAll(got, `x... (2 more bytes)"`, `"... (12 more arguments)"]`) {
		t.Errorf("got %s", got)
	}
	c.compare("a password", entries[1].Items[3], `*["ACL" "SETUSER" "(redacted)" "(redacted)"]`)
}

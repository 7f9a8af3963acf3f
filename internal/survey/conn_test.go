package survey

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func connect(t *testing.T, d respclient.Dialer, addr string) *Conn {
	t.Helper()
	d.Timeout = ft.Patience
	conn, err := Connect(t.Context(), d, addr)
	ft.Check(t, err)
	t.Cleanup(conn.Close)
	return conn
}

func TestOnlyWhatWasAskedIsSent(t *testing.T) {
	node := ft.NewLab(t).NewNode(ft.Redis, "A", "rename-command ECHO SAY", "user few on >secret allchannels +echo +psubscribe").Start()
	admin := node.Conn()
	ft.Check(t, admin.Batch([]any{"CONFIG", "RESETSTAT"}))
	d := respclient.Dialer{User: "few", Password: "secret", Renamed: map[string]string{"ECHO": "SAY"}}
	long := strings.Repeat("x", 100*bufferBytes)
	if reply, err := connect(t, d, node.Addr()).Do("ECHO", long); err != nil || reply.Str != long {
		t.Errorf("ECHO gave %d bytes, and error %v", len(reply.Str), err)
	}
	_, err := connect(t, d, node.Addr()).Subscribe("*")
	ft.Check(t, err)

	stats, err := admin.Do("INFO", "commandstats", "errorstats")
	ft.Check(t, err)
	want := []string{"cmdstat_auth", "cmdstat_config|resetstat", "cmdstat_echo", "cmdstat_psubscribe"}
	if got := slices.Sorted(maps.Keys(ParseInfo(stats.Text))); !slices.Equal(got, want) {
		t.Errorf("the node counted %v, want %v", got, want)
	}
}

func TestNothingIsRetriedOrRedialled(t *testing.T) {
	node := ft.NewLab(t).NewNode(ft.Redis, "A").Start()
	conn := connect(t, respclient.Dialer{}, node.Addr())
	// go-redis retries after this error by default, and drops the connection.
	reply, err := conn.Do("EVAL", "redis.call('INCR', 'tries') return {err='READONLY for now'}", "0")
	if !respclient.HasCode(err, "READONLY for now") || reply.Err() == nil {
		t.Errorf("got %v and %v", reply, err)
	}
	if reply, err := conn.Do("MGET", "tries", "absent"); err != nil || reply.String() != `*["1" _nil]` {
		t.Errorf("got %v and %v", reply, err)
	}
	if reply, err := conn.Do("GET", "absent"); err != nil || !reply.Null {
		t.Errorf("got %v and %v", reply, err)
	}
	node.Kill()
	node.Start()
	for range 3 {
		if _, err := conn.Do("PING"); !respclient.IsClosed(err) {
			t.Errorf("after a restart, PING gave %v", err)
		}
	}
}

func TestAChangedTimeoutHolds(t *testing.T) {
	node := ft.NewLab(t).NewNode(ft.Picket, "A").Start()
	conn := connect(t, respclient.Dialer{}, node.Addr())
	conn.Timeout = 50 * time.Millisecond
	if _, err := conn.Do("BLPOP", "empty", "10"); !respclient.IsTimeout(err) {
		t.Errorf("got %v", err)
	}
}

func TestNonsenseIsAnError(t *testing.T) {
	for _, reply := range []string{"$99999999999999\r\n", "*99999999999999\r\n", "*1\r\n%1\r\n*0\r\n:1\r\n"} {
		_, err := connect(t, respclient.Dialer{Route: answering(t, reply)}, "s1:1").Do("INFO")
		if !errors.As(err, new(resp.ProtocolError)) {
			t.Errorf("%q gave %v", reply, err)
		}
	}
	for reply, want := range map[string]string{"*0\r\n": "not in Redis's protocol", "-NOAUTH no\r\n": "needs a password"} {
		_, err := connect(t, respclient.Dialer{Route: answering(t, reply)}, "s1:1").Subscribe("*")
		if err == nil || !strings.Contains(fmt.Sprint(respclient.Explain(err)), want) {
			t.Errorf("%q gave %v", reply, err)
		}
	}
}

package command

import (
	"slices"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

func TestCommandTableAgreesWithRedis(t *testing.T) {
	node := startNode(t, Hooks{})
	ours, theirs := node.connect(), dial(t, startRedis(t).Addr())
	// Arity, flags, first key, last key, step and categories.
	describe := func(c *client, name string) string {
		info := c.do("COMMAND INFO " + name).Items[0].Items
		// Blocking commands may run in scripts here, as they may since Redis 7.2.
		// MIGRATE may not run in a transaction here, and the flag "asking" is not shown.
		info[2].Items = slices.DeleteFunc(info[2].Items, func(flag resp.Value) bool {
			return slices.Contains([]string{"noscript", "skip_slowlog", "asking"}, flag.Str) || name == "migrate" && flag.Str == "no_multi"
		})
		return resp.Value{Kind: resp.KindArray, Items: info[1:7]}.String()
	}
	for _, f := range families() {
		for _, row := range f.specs {
			// Redis lists a shard channel where keys go, for routing.
			if got, want := describe(ours, row.name), describe(theirs, row.name); got != want && row.run != nil && row.name != "spublish" {
				t.Errorf("%s:\n got %s\nwant %s", row.name, got, want)
			}
		}
	}

	generator := workload.New(1)
	for range 3000 {
		command := generator.Next()
		ours.sendAll(append([]string{"COMMAND", "GETKEYS"}, command...))
		theirs.sendAll(append([]string{"COMMAND", "GETKEYS"}, command...))
		if got, want := ours.receive(), theirs.receive(); want.Err() == nil && got.String() != want.String() {
			t.Fatalf("the keys of %q:\n got %s\nwant %s", command, got, want)
		}
	}
}

func TestKeyspaceNotificationsAgreeWithRedis(t *testing.T) {
	eventsOf := func(addr string) (events []string) {
		subscriber, writer, generator := dial(t, addr), dial(t, addr), workload.NewRepeatable(7)
		subscriber.do("PSUBSCRIBE __key*")
		for i := 0; i < 6000 || generator.InTransaction(); i++ {
			command := generator.Next()
			writer.sendAll(command)
			writer.receive()
		}
		writer.do("PUBLISH __key end")
		for {
			message := subscriber.receive().Items
			if message[2].Str == "__key" {
				return events
			}
			events = append(events, message[2].Str+" "+message[3].Str)
		}
	}
	got := eventsOf(startNode(t, Hooks{}, "notify-keyspace-events", "KEA").addr)
	want := eventsOf(startRedis(t, "notify-keyspace-events KEA").Addr())
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			around := func(events []string) string { return strings.Join(events[max(0, i-4):min(len(events), i+4)], "\n") }
			t.Fatalf("event %d differs; got\n%s\nwant\n%s", i, around(got), around(want))
		}
	}
	if len(got) != len(want) || len(got) < 1000 {
		t.Errorf("got %d events, want %d", len(got), len(want))
	}
}

// These are the cases that random commands seldom or never reach.
const cornerCases = `
SET n 0.1; INCRBYFLOAT n 0.2; INCRBYFLOAT n 1e30; INCRBYFLOAT n 1e5000; INCRBYFLOAT n 0x10; INCRBYFLOAT n " 1"; INCRBYFLOAT n 1_0
SET n 1e4932; INCRBYFLOAT n 1e4932; SET n 1; INCRBYFLOAT n -1; INCRBYFLOAT n 1e-30; INCRBYFLOAT n 1e-999999999; INCRBYFLOAT n 0e-999999999
ZADD z 1e400 a; ZADD z 1e-400 a; ZADD z 0x1A a +Infinity b .5 c 5. d; ZRANGE z 0 -1 WITHSCORES; ZCOUNT z ( 1e400; ZCOUNT z "" " 7"
RPUSH l c a b; SORT l BY nosort DESC LIMIT 1 5; SORT l BY nosort LIMIT 0 2 GET #; SORT z BY nosort DESC; SORT l ALPHA STORE z; TYPE z
MSET wa 3 wb 1; SORT l BY w* ALPHA; SORT l BY w* ALPHA DESC GET w*-> GET #; SORT missing STORE z; EXISTS z
SETRANGE s 536870912 x; SETBIT s 4294967296 1; BITFIELD s GET u8 #536870912; SETRANGE s 5 ""; EXISTS s; APPEND s ""; EXISTS s
SET k v EX 1 EX 100000; SET k v EX 1 PX 1; SET k v PX 9223372036854775807; GETEX k EXAT 1; EXISTS k; SET k v; EXPIRE k 0; EXISTS k
XADD x 18446744073709551615-18446744073709551614 f v; XADD x * f v; XADD x * f v; XRANGE x (18446744073709551615-18446744073709551615 +
XADD y 0-* f v; XADD y 0-* f v; XADD y MAXLEN ~ 1 LIMIT 5 1 f v; XTRIM y MAXLEN ~ 0; XADD y LIMIT 1 2 f v; XTRIM y MAXLEN 1 LIMIT 1; XTRIM y LIMIT 0
XGROUP CREATE y g 0; XREAD GROUP g c STREAMS y 0; XREADGROUP COUNT 1 COUNT 1 STREAMS y 0; XREADGROUP GROUP g c STREAMS y $; XREAD STREAMS y >
SET i 12; SET e hello; SETRANGE r 50 x; SADD si 1 2; SADD ss a; HSET h f v; ZADD zz 1 a; RPUSH ll a
OBJECT ENCODING i; OBJECT ENCODING e; OBJECT ENCODING r; OBJECT ENCODING si; OBJECT ENCODING ss; OBJECT ENCODING h; OBJECT ENCODING zz; OBJECT ENCODING ll
OBJECT REFCOUNT e; OBJECT FREQ e; OBJECT ENCODING missing; OBJECT nonsense e; MEMORY USAGE missing; MEMORY USAGE e SAMPLES -1
SADD order 30 4 100 2; SMEMBERS order; DUMP missing; RESTORE e 0 x; RESTORE new -1 x; RESTORE new 0 nonsense; RESTORE new 0 x FREQ 256
EXEC; DISCARD; MULTI; MULTI; WATCH k; EXEC; MULTI; NOSUCH; GET k; EXEC; MULTI; EXEC now; EXEC; WATCH k; SET k 1; MULTI; GET k; EXEC
MULTI; MONITOR; EXEC; SELECT 2; MULTI; RESET; EXISTS k
CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes; CLIENT TRACKING on PREFIX a; CLIENT TRACKING on BCAST PREFIX a PREFIX ab
CLIENT TRACKING on OPTIN NOLOOP; CLIENT CACHING no; CLIENT CACHING yes; CLIENT TRACKINGINFO; CLIENT TRACKINGINFO; CLIENT TRACKING on OPTOUT
CLIENT TRACKING on BCAST; CLIENT TRACKING off; CLIENT TRACKING on REDIRECT 99999; CLIENT TRACKING on BCAST; CLIENT TRACKINGINFO; CLIENT TRACKING off
CLIENT PAUSE x; CLIENT PAUSE -1; CLIENT PAUSE 1 some; CLIENT UNBLOCK 99999; CLIENT UNBLOCK 1 why; SLOWLOG GET -2; BLPOP l x; BLPOP l -1; BLPOP none 0.001
`

func TestCornerCasesAgreeWithRedis(t *testing.T) {
	ours, theirs := startNode(t, Hooks{}).connect(), dial(t, startRedis(t).Addr())
	for command := range strings.FieldsFuncSeq(cornerCases, func(r rune) bool { return r == ';' || r == '\n' }) {
		if got, want := ours.do(command).String(), theirs.do(command).String(); got != want {
			t.Errorf("%s:\n got %.200s\nwant %.200s", command, got, want)
		}
	}
}

func TestKeyPermissionsAgreeWithRedis(t *testing.T) {
	ours, theirs := startNode(t, Hooks{}).connect(), dial(t, startRedis(t).Addr())
	for _, c := range []*client{ours, theirs} {
		c.want("ACL SETUSER reader +@all &* %R~*; ACL SETUSER writer +@all &* %W~*; ACL SETUSER neither +@all &*", "+OK")
	}
	commands := [][]string{
		{"WATCH", "k"}, {"DUMP", "k"}, {"RESTORE", "k", "0", "x"}, {"MEMORY", "USAGE", "k"},
		{"OBJECT", "ENCODING", "k"}, {"OBJECT", "FREQ", "k"}, {"OBJECT", "IDLETIME", "k"}, {"OBJECT", "REFCOUNT", "k"},
	}
	for generator := workload.New(2); len(commands) < 4000; {
		// In Redis no pattern matches the empty key, and a malformed count hides the destination.
		if command := generator.Next(); !slices.Contains(command, "") && !slices.ContainsFunc(command, isHuge) {
			commands = append(commands, command)
		}
	}
	for batch := range slices.Chunk(commands, 100) {
		var dryRuns [][]string
		for _, command := range batch {
			for _, user := range []string{"reader", "writer", "neither"} {
				dryRuns = append(dryRuns, append([]string{"ACL", "DRYRUN", user}, command...))
			}
		}
		ours.sendAll(dryRuns...)
		theirs.sendAll(dryRuns...)
		for _, dryRun := range dryRuns {
			if got, want := ours.receive(), theirs.receive(); got.Str != want.Str {
				t.Errorf("%.100s:\n got %s\nwant %s", strings.Join(dryRun, " "), got, want)
			}
		}
	}
}

func isHuge(arg string) bool { return strings.Contains(arg, "922337203685477") }

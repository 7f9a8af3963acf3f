package acl

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// FuzzRules checks that rules, once saved and loaded, grant what they did before.
func FuzzRules(f *testing.F) {
	f.Add("on >p ~a* %R~b &c +@read -get +client|id (+set %W~z)")
	f.Add("reset nopass allkeys allchannels +@all -@dangerous +client -client|kill")
	f.Add("%R~* %W~* (~a) (&b ) clearselectors ( +get")
	f.Fuzz(func(t *testing.T, text string) {
		before, err := append(Definition{"u"}, strings.Split(text, " ")...).parse(parser{allChannels: true})
		if err != nil {
			return
		}
		after, err := Definition(strings.Split("u "+strings.Join(before.Rules(), " "), " ")).parse(parser{})
		if err != nil || !slices.Equal(before.Rules(), after.Rules()) {
			t.Fatalf("%q does not come back: %v", before.Rules(), err)
		}
		for _, r := range []Request{
			{Command: "get", Categories: Reads, Args: resp.Args("get", "a"), Keys: []Key{{1, Read}}},
			{Command: "client", Categories: Dangerous, Args: resp.Args("client", "kill")},
			{Command: "subscribe", Categories: PubSub, Args: resp.Args("subscribe", "c"), Channels: 1},
		} {
			if before.Check(&r) != after.Check(&r) {
				t.Fatalf("%q: the verdict on %q changed", text, r.Args)
			}
		}
	})
}

func TestKeyAccess(t *testing.T) {
	p, err := Definition{"u", "+@all", "%R~r", "%W~w", "~both"}.parse(parser{})
	if err != nil {
		t.Fatal(err)
	}
	for access, want := range map[Access]string{Read: "r both", Write: "w both", Read | Write: "both", Metadata: "r w both"} {
		allowed := slices.DeleteFunc([]string{"r", "w", "both", "other"}, func(key string) bool {
			return p.Check(&Request{Args: resp.Args("cmd", key), Keys: []Key{{1, access}}}).Reason != Allowed
		})
		if got := strings.Join(allowed, " "); got != want {
			t.Errorf("access %d reaches %q, want %q", access, got, want)
		}
	}
}

func TestLogIsBounded(t *testing.T) {
	var log Log
	start := time.Now()
	for i, object := range []string{"a", "b", "c", "b", strings.Repeat("x", 1<<20)} {
		log.Add(Entry{Object: object, At: start.Add(time.Duration(i) * time.Second)}, 3)
	}
	got := log.Latest(10)
	if len(got) != 3 || len(got[0].Object) > 2*maxTextBytes || got[1].Object != "b" || got[1].Count != 2 || got[2].Object != "c" {
		t.Errorf("the log is %.300v", got)
	}
}

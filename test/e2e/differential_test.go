package e2e

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A twin is a fleet of one kind of sentinel, with a connection to its first.
type twin struct {
	*ft.Fleet
	conn *ft.Conn
	// expand turns "{A.ip}" into an address, and abstract does the reverse.
	expand, abstract *strings.Replacer
}

func startTwin(t *testing.T, kind ft.Kind, protocol int) *twin {
	f := ft.Start(t, ft.Options{NodeKind: ft.Redis, SentinelKind: kind, DownAfter: 3 * time.Second})
	var pairs []string
	for _, p := range slices.Concat(f.Nodes, f.Sentinels) {
		pairs = append(pairs, "{"+p.Name+".port}", strconv.Itoa(p.Port), "{"+p.Name+".ip}", p.Host.IP)
	}
	for _, s := range f.Sentinels {
		pairs = append(pairs, "{"+s.Name+".id}", myID(s))
	}
	for _, node := range f.Nodes {
		pairs = append(pairs, "{"+node.Name+".id}", node.Info()["run_id"])
	}
	expand := strings.NewReplacer(pairs...)
	slices.Reverse(pairs)
	tw := &twin{Fleet: f, conn: f.Sentinels[0].Conn(), expand: expand, abstract: strings.NewReplacer(pairs...)}
	_, err := tw.conn.Do("HELLO", protocol)
	ft.Check(t, err)
	return tw
}

// answer runs a line of a script and returns the replies in a form that both kinds should share.
func (tw *twin) answer(line string) string {
	tw.T.Helper()
	mode, command, hasMode := strings.Cut(line, ": ")
	if !hasMode {
		mode, command = "", line
	}
	var args []any
	for _, word := range strings.Fields(tw.expand.Replace(command)) {
		args = append(args, word)
	}
	reply, err := tw.conn.Do(args...)
	if _, isReply := errors.AsType[ft.ServerError](err); !isReply {
		ft.Check(tw.T, err)
	}
	switch mode {
	case "type":
		return string(reply.Type)
	case "shape":
		return shape(reply)
	default:
		return tw.normalize(reply).String()
	}
}

// shape shows a reply's types, and a run of equal shapes only once.
func shape(reply ft.Reply) string {
	var items []string
	for _, item := range reply.Items {
		items = append(items, shape(item))
	}
	return fmt.Sprintf("%c%v", reply.Type, slices.Compact(items))
}

var (
	// unsteadyField matches the fields whose numbers depend on the moment.
	unsteadyField = regexp.MustCompile(`^(link-.*|last-.*|.*-time|info-refresh|slave-repl-offset|id|version)$`)
	aNumber       = regexp.MustCompile(`^-?[0-9.]+$`)
)

func (tw *twin) normalize(reply ft.Reply) ft.Reply {
	reply.Text = tw.abstract.Replace(reply.Text)
	for i, item := range reply.Items {
		if i%2 == 1 && unsteadyField.MatchString(reply.Items[i-1].Text) {
			item.Text = aNumber.ReplaceAllString(item.Text, "{number}")
		}
		reply.Items[i] = tw.normalize(item)
	}
	if len(reply.Items) > 0 && len(reply.Items[0].Items) > 0 { // records come in no promised order
		slices.SortFunc(reply.Items, func(a, b ft.Reply) int { return cmp.Compare(a.String(), b.String()) })
	}
	return reply
}

func agree(t *testing.T, script string, redis, picket *twin) {
	t.Helper()
	for line := range strings.Lines(readFile(t, script)) {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		if want, got := redis.answer(line), picket.answer(line); got != want {
			t.Errorf("%s\n redis: %s\npicket: %s", line, want, got)
		}
	}
}

func TestRepliesAgreeWithRedisSentinel(t *testing.T) {
	t.Parallel()
	for _, protocol := range []int{2, 3} {
		run(t, fmt.Sprint("RESP", protocol), func(t *testing.T) {
			redis, picket := startTwin(t, ft.Redis, protocol), startTwin(t, ft.Picket, protocol)
			agree(t, "testdata/differential/healthy.txt", redis, picket)

			for _, tw := range []*twin{redis, picket} {
				tw.LetOnlyLead()
				kill(tw.C, tw.A, tw.Sentinels[2])
			}
			for _, tw := range []*twin{redis, picket} {
				for _, p := range []*ft.Process{tw.A, tw.C, tw.Sentinels[2]} {
					tw.Sentinels[0].AwaitEvent("+sdown", p.HostPort())
				}
				tw.Sentinels[0].AwaitEvent("+sdown", "master "+group)
			}
			agree(t, "testdata/differential/down.txt", redis, picket)
		})
	}
}

func TestInfoHasRedisSentinelsFields(t *testing.T) {
	t.Parallel()
	redis, picket := startTwin(t, ft.Redis, 2), startTwin(t, ft.Picket, 2)
	want, got := redis.Sentinels[0].Info(), picket.Sentinels[0].Info()
	for _, name := range []string{"redis_version", "redis_mode", "run_id", "tcp_port", "process_id", "uptime_in_seconds", "connected_clients"} {
		if want[name] == "" || got[name] == "" {
			t.Errorf("%s is %q on Redis and %q on Picket", name, want[name], got[name])
		}
	}
	equal(t, "redis_mode", got["redis_mode"], want["redis_mode"])
}

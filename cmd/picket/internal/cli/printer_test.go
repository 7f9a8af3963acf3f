package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

func TestATerminalGetsColourAndWrapping(t *testing.T) {
	var out strings.Builder
	p := &printer{w: &out, colour: true, columns: 16}
	p.paragraph(plain.of("fix  "), green.of("one two three \x1b"))
	if want := "fix  \x1b[32mone two\x1b[0m\n     \x1b[32mthree \\x1b\x1b[0m\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}

func TestTheTreeShowsChainsAndSurvivesCycles(t *testing.T) {
	node := func(host, upstream string) view.Node {
		return view.Node{
			Instance:     view.Instance{Host: host, Port: 1, RunID: host, Connected: true},
			UpstreamHost: upstream, UpstreamPort: 1, LinkUp: true, LagBytes: 2048,
		}
	}
	g := &view.Group{Primary: node("a", ""), Replicas: []view.Node{node("b", "c"), node("c", "a"), node("d", "e"), node("e", "d")}}
	var out strings.Builder
	newPrinter(&out).table("", tree(survey.View{Group: g}, time.Now()))
	const want = `a:1        primary  up
├─ c:1     replica  lag 2 KiB
│  └─ b:1  replica  lag 2 KiB
├─ d:1     replica  follows e:1
└─ e:1     replica  follows d:1
`
	if out.String() != want {
		t.Errorf("got:\n%swant:\n%s", out.String(), want)
	}
}

func TestEventsReadAsPlainWords(t *testing.T) {
	for _, kind := range view.Events {
		if _, ok := wordings[kind.Name]; !ok {
			t.Errorf("%s has no wording", kind.Name)
		}
	}
	for _, c := range [][4]string{
		{"+sdown", "slave [::1]:2 ::1 2 @ my group ::1 1", "my group", "replica [::1]:2 is down, says s:1"},
		{"+odown", "master {by} a 1 #quorum 2/2", "{by}", "a quorum agrees that primary a:1 is down (2/2)"},
		{"+switch-master", "master a 1 b 2", "master", "the primary is now b:2, in place of a:1"},
		{"+problem", "dns master g a 1 the lookup of a 2 fails", "g", "problem dns: the lookup of a 2 fails"},
		{"+set", "master g a 1 auth-pass secret", "g", "setting changed: auth-pass ******"},
		{"+novel", "news", "", "+novel news"},
	} {
		if e := describe(time.Now(), "s:1", c[0], c[1]); e.Group != c[2] || e.Text != c[3] || strings.Contains(e.Payload, "secret") {
			t.Errorf("%s %s became %+v", c[0], c[1], e)
		}
	}
}

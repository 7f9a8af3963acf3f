package relay

import (
	"fmt"
	"strings"
	"testing"

	"github.com/picket-ha/picket/proxy/internal/frame"
	"github.com/picket-ha/picket/proxy/internal/route"
)

func TestAFloodOfScriptsDisplacesNoneThatIsUsedByName(t *testing.T) {
	var store scriptStore
	store.keep([]byte("loaded"), &store.named)
	store.keep([]byte("sent, and then named"), &store.unnamed)
	store.find(new(needs), []byte(strings.ToUpper(store.byBody["sent, and then named"].sha)))
	for i := range 2 * shelfScripts {
		store.keep(fmt.Append(nil, i), &store.unnamed)
	}
	if len(store.bySHA) != shelfScripts+2 || store.byBody["loaded"] == nil || store.byBody["sent, and then named"] == nil {
		t.Errorf("it holds %d scripts, %d of them named", len(store.bySHA), store.named.order.Len())
	}
	for i := range 40 {
		store.keep(fmt.Append(make([]byte, largeBytes/2), i), &store.named)
	}
	if store.named.bytes > shelfBytes || len(store.byBody) != store.named.order.Len()+store.unnamed.order.Len() {
		t.Errorf("it holds %d bytes, in %d scripts", store.named.bytes, len(store.byBody))
	}
}

func TestAScanStartsAgainOnlySoOften(t *testing.T) {
	for name, change := range map[string]func(*link){
		"another process": func(l *link) { l.runID += "x" },
		"other slots":     func(l *link) { l.worker.routes.Layout++ },
	} {
		l := &link{worker: &worker{routes: &route.Map{Layout: 1}}, runID: "x"}
		var number uint64
		turnPage := func() string {
			c := cursor{shards: 3, layout: l.worker.routes.Layout}
			c.decode(number)
			page := l.sealCursor(c, []byte("*2\r\n$1\r\n7\r\n*1\r\n$3\r\nkey\r\n"))
			if parts := frame.Items(page); len(parts) == 2 {
				_, _ = fmt.Sscan(string(frame.Text(parts[0])), &number)
			}
			return string(page)
		}
		for start := 1; start <= starts; start++ {
			if page := turnPage() + turnPage(); strings.Count(page, "key") != 2 {
				t.Fatalf("%s: start %d got %q, want two pages", name, start, page)
			}
			change(l)
			if page := turnPage(); strings.Contains(page, "key") || number == 0 || isError([]byte(page)) != (start == starts) {
				t.Fatalf("%s: got %q after change %d", name, page, start)
			}
		}
	}
}

func TestAnInvalidationFollowsTheReplyThatItOvertakes(t *testing.T) {
	const push = ">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk\r\n"
	w := newProxy(Config{ClientBufferBytes: 1 << 20}).workers[0]
	s := &session{worker: w, tracking: &tracking{}, identity: identity{resp3: true}, pipeline: pipeline{inFlight: 2}}
	slow, read := s.newRequest(nil, traits{harmless: true}), s.newRequest(nil, traits{harmless: true})
	for _, r := range []*request{slow, read} {
		r.state = inFlight
		s.queue.push(r)
	}
	s.receive(read, []byte("+old\r\n"), &link{})
	s.invalidate([]byte(push))
	s.receive(slow, []byte("+slow\r\n"), &link{})
	if got := string(s.out.tail); !strings.HasSuffix(got, "+slow\r\n+old\r\n"+push) {
		t.Errorf("the client got %q", got)
	}
}

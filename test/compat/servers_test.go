package compat

import (
	"go/ast"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Some metrics and fields show only in some states. So the release's source says
// which there are, and its servers must show them all before anything is compared.
func TestCommandsRoutesFieldsAndMetricsStay(t *testing.T) {
	t.Parallel()
	declared := declarations(t, releasedTree(t))
	var released names
	t.Run("release", func(t *testing.T) {
		servers := startServers(t, releasedProgram(t))
		ft.Eventually(t, "the release shows all that its source declares; if it cannot, add the state to startServers", func() error {
			released = servers.survey(declared.routes)
			return declared.shownIn(released)
		})
	})
	if t.Failed() || released == nil {
		return
	}
	var verdict error
	t.Run("checkout", func(t *testing.T) {
		servers := startServers(t, ft.Binary(t))
		verdict = ft.Poll(ft.Patience, func() error { return released.keptIn(servers.survey(declared.routes)) })
	})
	ft.Check(t, verdict) // out here, no logs bury it
}

// declared is what a tree's source spells out.
type declared struct {
	routes []string
	// endings are the names of INFO fields and metrics, some without their prefix.
	endings []string
}

var (
	routePattern = regexp.MustCompile(`^(GET|HEAD|POST|PUT|PATCH|DELETE) /\S*$`)
	picketName   = regexp.MustCompile(`^picket_\w*[a-z]$`)
	metricMakers = []string{"gauge", "counter", "flag", "byReason", "opts"}
)

func declarations(t *testing.T, dir tree) (d declared) {
	t.Helper()
	for _, s := range dir.product(t, "./cmd/picket") {
		for node := range ast.Preorder(s.syntax) {
			text, _ := stringLiteral(node)
			if routePattern.MatchString(text) {
				d.routes = append(d.routes, text)
			} else if picketName.MatchString(text) {
				d.endings = append(d.endings, text)
			} else if call, ok := node.(*ast.CallExpr); ok && len(call.Args) > 1 && slices.Contains(metricMakers, calleeName(call.Fun)) {
				if name, ok := stringLiteral(call.Args[0]); ok {
					d.endings = append(d.endings, "_"+name)
				}
			}
		}
	}
	if len(d.routes) == 0 || len(d.endings) == 0 {
		t.Fatalf("the source was misread as %+v", d)
	}
	return d
}

func calleeName(callee ast.Expr) string {
	switch callee := callee.(type) {
	case *ast.Ident:
		return callee.Name
	case *ast.SelectorExpr:
		return callee.Sel.Name
	case *ast.IndexExpr:
		return calleeName(callee.X)
	}
	return ""
}

func (d declared) shownIn(found names) error {
	all, shown, list := names{}, names{}, found.sorted()
	for _, ending := range slices.Concat(d.routes, d.endings) {
		all[ending] = true
		shown[ending] = slices.ContainsFunc(list, func(name string) bool { return strings.HasSuffix(name, ending) })
	}
	return all.keptIn(shown)
}

// servers has a process of each role in each of its modes.
type servers struct {
	t      *testing.T
	byRole map[string]*ft.Process
	// proxied is asked once, since it takes long and depends on no state.
	proxied names
}

func startServers(t *testing.T, program string) *servers {
	t.Helper()
	f := newShardedFleet(t, program, ft.ClusterOptions{Replicas: 1})
	plain := f.NewFleet(ft.Options{NodeCount: 1, SentinelCount: 1})
	// A node whose password the sentinels lack gives them a problem to count.
	locked := f.NewNode(ft.Picket, "locked", "requirepass secret").Start()
	for _, s := range f.sentinels {
		s.Configure(plain.Monitor(plain.Name, plain.A)...).Configure(plain.Monitor("locked", locked)...)
	}
	plain.Sentinels = f.sentinels
	s := &servers{t: t, proxied: names{}, byRole: map[string]*ft.Process{
		"sentinel": f.sentinels[0], "node": plain.A, "shard's primary": f.Shards[0][0], "shard's replica": f.Shards[0][1],
	}}
	for _, p := range s.byRole {
		p.ServeMetrics()
	}
	plain.StartNodes()
	f.start()
	for role, proxy := range map[string]*ft.PicketProxy{"group's proxy": plain.StartProxy(), "cluster's proxy": f.StartProxy()} {
		s.byRole[role] = proxy.Process
		for name, arity := range commandsOf(plain.A) {
			if s.proxyTakes(proxy, name, arity) {
				s.proxied.add("%s: command %s", role, name)
			}
		}
		if !s.proxied[role+": command get"] || s.proxied[role+": command monitor"] {
			t.Fatalf("the replies of the %s were misread as %q", role, s.proxied.sorted())
		}
	}
	return s
}

func (s *servers) survey(routes []string) names {
	s.t.Helper()
	found := maps.Clone(s.proxied)
	for role, p := range s.byRole {
		if !strings.HasSuffix(role, "proxy") {
			for name := range commandsOf(p) {
				found.add("%s: command %s", role, name)
			}
		}
		for field := range p.Info() {
			if strings.HasPrefix(field, "picket_") {
				found.add("%s: INFO field %s", role, field)
			}
		}
		for _, route := range routes {
			if served, _ := s.request(p, route); served {
				found.add("%s: route %s", role, route)
			}
		}
		_, page := s.request(p, "GET /metrics")
		for metric := range metricsOn(page) {
			found.add("%s: %s", role, metric)
		}
	}
	return found
}

// commandsOf returns the arity of each command and subcommand, which is spelled "config|get".
func commandsOf(p *ft.Process) map[string]int {
	const subcommandsColumn = 9
	arities := map[string]int{}
	for _, command := range p.Must("COMMAND").Items {
		for _, c := range slices.Concat([]ft.Reply{command}, command.Items[subcommandsColumn].Items) {
			arities[c.Items[0].Text] = c.Items[1].Int()
		}
	}
	return arities
}

// proxyTakes offers a command inside a transaction that never runs. A proxy
// passes COMMAND on to a node, so that would not show what it refuses.
func (s *servers) proxyTakes(proxy *ft.PicketProxy, name string, arity int) bool {
	s.t.Helper()
	var command []any
	for word := range strings.SplitSeq(name, "|") {
		command = append(command, word)
	}
	for len(command) < max(arity, -arity) {
		command = append(command, "1")
	}
	conn, err := proxy.Connect(proxy.Host, ft.Patience)
	ft.Check(s.t, err)
	defer conn.Close()
	_, err = conn.Do("MULTI")
	ft.Check(s.t, err)
	reply, err := conn.Do(command...)
	onlyOutsideTransactions := strings.Contains(reply.Text, "transaction") || strings.Contains(reply.Text, "MULTI")
	return err == nil || onlyOutsideTransactions
}

var wildcards = strings.NewReplacer("{$}", "", "{file}", "index.html")

// request sends an empty request. A route is served if any answer comes from its handler.
func (s *servers) request(p *ft.Process, route string) (served bool, body string) {
	s.t.Helper()
	method, path, _ := strings.Cut(wildcards.Replace(route), " ")
	request, err := http.NewRequestWithContext(s.t.Context(), method, "http://"+p.Host.Addr(p.HTTPPort)+path, nil)
	ft.Check(s.t, err)
	transport := &http.Transport{DisableKeepAlives: true, ResponseHeaderTimeout: ft.Patience}
	response, err := transport.RoundTrip(request)
	ft.Check(s.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	ft.Check(s.t, err)
	return response.StatusCode != http.StatusMethodNotAllowed && string(data) != "404 page not found\n", string(data)
}

var (
	metricType = regexp.MustCompile(`(?m)^# TYPE (picket_\w+) (\w+)$`)
	sample     = regexp.MustCompile(`(?m)^(picket_\w+)\{(.*)\}`)
	label      = regexp.MustCompile(`(\w+)="([^"]*)"`)
	// The values of these labels are fixed words, which queries name too.
	wordLabels = []string{"kind", "reason", "result", "role", "state"}
)

func metricsOn(page string) names {
	found := names{}
	for _, m := range metricType.FindAllStringSubmatch(page, -1) {
		found.add("%s %s", m[2], m[1])
	}
	for _, m := range sample.FindAllStringSubmatch(page, -1) {
		for _, l := range label.FindAllStringSubmatch(m[2], -1) {
			if slices.Contains(wordLabels, l[1]) {
				found.add("series %s{%s}", m[1], l[0])
			} else {
				found.add("series %s{%s}", m[1], l[1])
			}
		}
	}
	return found
}

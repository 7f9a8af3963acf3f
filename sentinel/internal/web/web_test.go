package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/doctor"
	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/api"
)

// site is a dashboard over fixed snapshots and a real set of users.
type site struct {
	mux         *http.ServeMux
	server      *server.Server
	groups      []*view.Group
	clusters    []*view.Cluster
	switchovers []string
	refusal     error
	checkups    atomic.Int32
}

func newSite(t *testing.T, directives ...string) *site {
	s := &site{mux: http.NewServeMux(), groups: []*view.Group{healthyGroup("cache")}}
	s.server = servertest.Start(t, server.Role{Mode: "sentinel", Commands: api.Commands(nil)}, directives...)
	Mount(t.Context(), s.mux, Config{Sentinel: s, Server: s.server, Doctor: s.examine, Logger: slog.New(slog.DiscardHandler)})
	return s
}

func (s *site) ID() string                { return "self" }
func (s *site) Clusters() []*view.Cluster { return s.clusters }
func (s *site) Groups() []*view.Group     { return s.groups }

func (s *site) Group(name string) *view.Group {
	if i := slices.IndexFunc(s.groups, func(g *view.Group) bool { return g.Name == name }); i >= 0 {
		return s.groups[i]
	}
	return nil
}

func (s *site) Failover(name, to string, force bool) error {
	s.switchovers = append(s.switchovers, fmt.Sprint(name, " ", to, " ", force))
	return s.refusal
}

func (s *site) examine(context.Context) (doctor.Report, error) {
	s.checkups.Add(1)
	return doctor.Report{Healthy: true}, s.refusal
}

func healthyGroup(name string) *view.Group {
	up := func(host string) view.Instance {
		return view.Instance{Host: host, Port: 6379, Connected: true, LastOKReply: time.Now()}
	}
	return &view.Group{
		Name: name, Primary: view.Node{Instance: up("a")}, Settings: view.Settings{Quorum: 2},
		Replicas: []view.Node{{Instance: up("b"), LinkUp: true}, {Instance: up("c"), LinkUp: true}},
		Peers:    []view.Peer{{Instance: up("s2")}, {Instance: up("s3")}},
	}
}

type option func(*http.Request)

func as(user, password string) option {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}
func header(name, value string) option { return func(r *http.Request) { r.Header.Set(name, value) } }
func fromElsewhere(r *http.Request)    { r.RemoteAddr = "192.0.2.1:1234" }

// do sends a GET, or a POST if there is a body.
func (s *site) do(path, body string, options ...option) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, path, strings.NewReader(body))
	if r.RemoteAddr = "127.0.0.1:1234"; body != "" {
		r.Method = http.MethodPost
		r.Header.Set("Content-Type", "application/json")
	}
	for _, apply := range options {
		apply(r)
	}
	w := httptest.NewRecorder()
	s.mux.ServeHTTP(w, r)
	return w
}

func expect(t *testing.T, w *httptest.ResponseRecorder, status int, parts ...string) {
	t.Helper()
	if w.Code != status || !fleettest.ContainsAll(w.Body.String(), parts...) {
		t.Errorf("got %d %s, want %d with %q", w.Code, w.Body, status, parts)
	}
}

const switchoverPath = "/api/v1/switchover?name=cache"

func TestAccess(t *testing.T) {
	users := []string{
		"user admin on >secret +@all", "user viewer on >secret +sentinel|report +sentinel|history",
		"user app on >secret +sentinel|masters", "user gone off >secret +@all", "user anyone on nopass +@all",
	}
	for name, c := range map[string]struct {
		directive   string
		options     []option
		read, write int
	}{
		"no password is set":               {"protected-mode no", []option{fromElsewhere}, 200, 401},
		"a guess where no password is set": {"", []option{as("", "guess")}, 200, 401},
		"a user where no password is set":  {"", []option{as("admin", "secret")}, 200, 200},
		"protected mode":                   {"protected-mode yes", []option{fromElsewhere, as("admin", "secret")}, 403, 403},
		"no credentials":                   {"requirepass secret", nil, 401, 401},
		"a wrong password":                 {"requirepass secret", []option{as("", "guess")}, 401, 401},
		"requirepass":                      {"requirepass secret", []option{fromElsewhere, as("", "secret")}, 200, 200},
		"a default user without rights":    {"user default on nopass +ping", nil, 401, 401},
		"a user who may only look":         {"user default off", []option{as("viewer", "secret")}, 200, 403},
		"an application's user":            {"user default off", []option{as("app", "secret")}, 403, 403},
		"a disabled user":                  {"user default off", []option{as("gone", "secret")}, 401, 401},
		"a user without a password":        {"user default off", []option{as("anyone", "guess")}, 200, 401},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, append(users, c.directive)...)
			for _, path := range []string{"session", "groups", "group?name=cache", "doctor"} {
				expect(t, s.do("/api/v1/"+path, "", c.options...), c.read)
			}
			expect(t, s.do(switchoverPath, "{}", c.options...), c.write)
			if (len(s.switchovers) > 0) != (c.write == http.StatusOK) {
				t.Errorf("switchovers: %q", s.switchovers)
			}
		})
	}
}

func TestClientCertificatesCloseItToOtherMachines(t *testing.T) {
	lab := fleettest.NewLab(t)
	lab.UseTLS()
	p := lab.NewSentinel(fleettest.Picket, "s")
	s := newSite(t, append(lab.CA.Issue(p, false), "protected-mode no", fmt.Sprint("tls-port ", p.Port), "bind "+p.Host.IP)...)
	expect(t, s.do("/api/v1/groups", "", fromElsewhere), 403, "certificate")
	expect(t, s.do("/api/v1/groups", ""), 200)
}

func TestACLAppliesAtOnceAndLogsFailedLogins(t *testing.T) {
	s := newSite(t, "user admin on >secret +@all")
	admin := as("admin", "secret")
	expect(t, s.do("/api/v1/groups", "", admin), 200)
	fleettest.Check(t, s.server.Users().Set("admin", "off"))
	expect(t, s.do("/api/v1/groups", "", admin), 401)

	log, err := fleettest.NewConn(servertest.Connect(t, s.server).Conn).Do("ACL", "LOG")
	if err != nil || !fleettest.ContainsAll(log.String(), "auth", "admin") {
		t.Errorf("ACL LOG: %v, %v", log, err)
	}
}

func TestSwitchoverRefusals(t *testing.T) {
	s, admin := newSite(t, "requirepass secret"), as("default", "secret")
	expect(t, s.do(switchoverPath, "{}", admin, header("Sec-Fetch-Site", "cross-site")), 403, "another origin")
	expect(t, s.do(switchoverPath, "{}", admin, header("Sec-Fetch-Site", "same-site")), 403, "another origin")
	expect(t, s.do(switchoverPath, "{}", admin, header("Origin", "http://example.com:81")), 403, "another origin")
	expect(t, s.do(switchoverPath, "{}", admin, header("Content-Type", "text/plain")), 415)
	expect(t, s.do(switchoverPath, "", admin), 405)
	expect(t, s.do(switchoverPath, `{"force": true}`, admin), 400, "force")
	expect(t, s.do(switchoverPath, `{"to": "b"}`, admin), 400, "HOST:PORT")
	expect(t, s.do(switchoverPath, `{"to": "`+strings.Repeat("b", maxBodyBytes)+`:1"}`, admin), 400)
	expect(t, s.do(switchoverPath, `{"from": "b:6379"}`, admin), 409, "the primary is now a:6379")
	expect(t, s.do("/api/v1/switchover", "{}", admin), 400, "name the group")
	expect(t, s.do("/api/v1/switchover?name=other", "{}", admin), 404)
	if len(s.switchovers) > 0 {
		t.Fatalf("a refused request switched over: %q", s.switchovers)
	}

	s.refusal = view.ErrInProgress
	expect(t, s.do(switchoverPath, `{"from": "a:6379", "to": "c:6379"}`, admin, header("Origin", "http://example.com")), 409, "INPROG")
	if !slices.Equal(s.switchovers, []string{"cache c:6379 false"}) {
		t.Errorf("switchovers: %q", s.switchovers)
	}
}

func TestEveryGroupIsFoundByItsKey(t *testing.T) {
	s := newSite(t)
	for _, name := range []string{"..", "a/b?c=d&e#f;g", "<script>", "100%+", "\x1b[31m\n", "\xff\xfe"} {
		s.groups = append(s.groups, healthyGroup(name))
	}
	var o overview
	fleettest.Check(t, json.Unmarshal(s.do("/api/v1/groups", "").Body.Bytes(), &o))
	if len(o.Groups) != len(s.groups) {
		t.Fatalf("the overview has %d groups", len(o.Groups))
	}
	for _, g := range o.Groups {
		expect(t, s.do("/api/v1/group?name="+g.Key, ""), 200, `"key":"`+g.Key+`"`, `"failovers":[]`)
	}
}

func TestPageIsServedUnderItsPolicy(t *testing.T) {
	s := newSite(t, "requirepass secret")
	for path, kind := range map[string]string{"/": "text/html", "/static/app.js": "text/javascript", "/static/style.css": "text/css"} {
		w := s.do(path, "")
		if w.Code != 200 || !strings.HasPrefix(w.Header().Get("Content-Type"), kind) || w.Header().Get("Content-Security-Policy") != contentPolicy {
			t.Errorf("%s: %d %v", path, w.Code, w.Header())
		}
	}
}

func TestReadersShareOneCheckup(t *testing.T) {
	s := newSite(t)
	s.refusal = errors.New("no sentinel answers")
	var readers sync.WaitGroup
	for range 20 {
		readers.Go(func() { expect(t, s.do("/api/v1/doctor", ""), 503, "no sentinel answers") })
	}
	readers.Wait()
	if n := s.checkups.Load(); n != 1 {
		t.Errorf("%d checkups", n)
	}
}

func TestHealth(t *testing.T) {
	down := func(g *view.Group) { g.Primary.DownSince = time.Now() }
	for want, change := range map[string]func(*view.Group){
		"healthy Ready to fail over: 2 of 2": func(g *view.Group) { g.Problems = []view.Problem{{Past: true}} },
		"down The primary a:6379 is down.":   down,
		"down The primary a:6379 is down; too few": func(g *view.Group) {
			down(g)
			g.Leader, g.Problems = "s2", []view.Problem{{Code: view.ProblemDNS}, {Code: view.ProblemNoMajority, Text: "too few"}}
		},
		"failing-over":                            func(g *view.Group) { down(g); g.Leader = "s2" },
		"at-risk The primary a:6379 has not":      func(g *view.Group) { g.Primary.LastOKReply = time.Time{} },
		"at-risk No failover is possible: 2 of 3": func(g *view.Group) { g.Settings.Quorum, g.Peers[0].Connected = 3, false },
		"at-risk No failover is possible: the":    func(g *view.Group) { g.Replicas = nil },
		"at-risk No failover is possible: no":     func(g *view.Group) { g.Replicas[0].Unfit, g.Replicas[1].Unfit = "x", "x" },
		"maintenance":                             func(g *view.Group) { g.Maintenance = true },
		"degraded a lookup fails":                 func(g *view.Group) { g.Problems = []view.Problem{{Text: "a lookup fails"}} },
		"degraded Only 1 of 2 replicas":           func(g *view.Group) { g.Replicas[0].LinkUp = false },
		"degraded Only 2 of 3 sentinels":          func(g *view.Group) { g.Peers[0].Connected = false },
	} {
		g := healthyGroup("cache")
		change(g)
		if s := summarize(g); !strings.HasPrefix(s.State+" "+s.Reason, want) {
			t.Errorf("got %q, want %q", s.health, want)
		}
	}
}

package doctor

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

var now = time.Date(2026, 1, 1, 3, 0, 0, 0, time.UTC)

// facts are those of a healthy group: primary a, replicas b and c, and sentinels s1 to s3.
type facts struct {
	fleet *survey.Fleet
	*survey.Group
	a, b *survey.Node
}

func healthy() facts {
	g := &survey.Group{Name: "cache", Writes: &survey.Writes{BytesPerSecond: 1000}, Nodes: map[string]*survey.Node{}}
	f := facts{fleet: &survey.Fleet{Time: now, Groups: []*survey.Group{g}}, Group: g}
	node := func(host, role string) view.Node {
		g.Nodes[host+":1"] = &survey.Node{RightsKnown: true, Config: survey.Info{"save": ""}, Info: survey.Info{
			"aof_enabled": "1", "min_slaves_good_slaves": "2", "connected_slaves": "2", "repl_backlog_size": "1048576",
		}}
		return view.Node{
			Instance: view.Instance{Host: host, Port: 1, RunID: host, Connected: true},
			Role:     role, UpstreamHost: "a", UpstreamPort: 1, LinkUp: true, Priority: 100,
		}
	}
	ids := []string{"s1", "s2", "s3"}
	for _, id := range ids {
		v := &view.Group{
			Name: g.Name, Primary: node("a", "master"), Replicas: []view.Node{node("b", "slave"), node("c", "slave")},
			Settings: view.Settings{Quorum: 2, DownAfterMs: 1000},
		}
		for _, other := range ids {
			if other != id {
				v.Peers = append(v.Peers, view.Peer{Instance: view.Instance{Host: other, Port: 2, RunID: other}})
			}
		}
		g.Views = append(g.Views, survey.View{Sentinel: id + ":2", Picket: true, Group: v})
		f.fleet.Sentinels = append(f.fleet.Sentinels, &survey.Sentinel{Addr: id + ":2", ID: id, Picket: true})
	}
	f.a, f.b = g.Nodes["a:1"], g.Nodes["b:1"]
	return f
}

func (f facts) all(change func(*survey.View)) {
	for i := range f.Views {
		change(&f.Views[i])
	}
}

func (f facts) onRedis() { f.all(func(v *survey.View) { v.Picket = false }) }

// stop takes the last n sentinels away.
func (f facts) stop(n int) {
	f.Views = f.Views[:3-n]
	for _, s := range f.fleet.Sentinels[3-n:] {
		s.Fault = &respclient.Fault{Kind: respclient.FaultUnreachable, Text: "connection refused"}
	}
	f.all(func(v *survey.View) {
		for i := 2 - n; i < 2; i++ {
			v.Peers[i].DownSince = now
		}
	})
}

func (f facts) deny(rules ...string) {
	for _, rule := range rules {
		f.b.Denied = append(f.b.Denied, survey.Denial{User: "watcher", Rule: rule})
	}
}

// shard makes the group the only shard of the cluster shop, as the first n sentinels see it.
func (f facts) shard(n int) *view.Cluster {
	c := &view.Cluster{
		Name: "shop", Quorum: 2, Informant: "b:1", ReadAt: now,
		Shards: []view.Shard{{ID: "id", Group: f.Name, Slots: []slots.Range{{Last: slots.Count - 1}}}},
	}
	f.Views, f.fleet.Clusters = f.Views[:n], []*survey.Cluster{{Name: c.Name}}
	f.all(func(v *survey.View) {
		v.Cluster, v.Shard, v.Primary.LastOKReply = c.Name, "id", now
		f.fleet.Clusters[0].Views = append(f.fleet.Clusters[0].Views, survey.ClusterView{Sentinel: v.Sentinel, Cluster: c})
	})
	return c
}

var cases = []struct {
	name   string
	change func(facts)
	// findings are each "severity code"; says is somewhere in the report.
	findings, says string
	stuck          bool
}{
	{name: "healthy", change: func(facts) {}, says: `"successor":"b:1"`},
	{name: "priority and lag decide", says: `"successor":"c:1","loss":"the writes that it has not received yet: 2 KiB`, change: func(f facts) {
		f.onRedis()
		f.all(func(v *survey.View) { v.Replicas[1].Priority, v.Replicas[1].LagBytes = 1, 2048 })
	}},
	{name: "quorum durability", says: "no acknowledged write", change: func(f facts) {
		delete(f.a.Info, "min_slaves_good_slaves")
		f.all(func(v *survey.View) { v.Primary.Members = 3 })
	}},
	{name: "one sentinel stopped", change: func(f facts) { f.stop(1) }, findings: "warning absent-voter", says: "-h s2 -p 2 SENTINEL RESET cache"},
	{name: "two stopped", change: func(f facts) { f.stop(2) }, stuck: true, says: "1 of 3 sentinels can vote",
		findings: "critical no-quorum, critical no-majority, warning absent-voter, warning absent-voter"},
	{name: "a voter that only its peer misses", findings: "warning absent-voter", says: "sentinel-pass",
		change: func(f facts) { f.Views[0].Peers[0].DownSince = now }},
	{name: "quorum of all", findings: "warning quorum-tight", says: "picket group set cache quorum 2",
		change: func(f facts) { f.all(func(v *survey.View) { v.Settings.Quorum = 3 }) }},
	{name: "two sentinels", findings: "warning few-sentinels", change: func(f facts) {
		f.Views = f.Views[:2]
		f.all(func(v *survey.View) { v.Peers = v.Peers[:1] })
	}},
	{name: "sentinels beside the primary", findings: "warning shared-host",
		change: func(f facts) { f.Views[0].Peers[0].Host, f.Views[0].Peers[1].Host = "a", "a" }},
	{name: "a voter without the group", findings: "warning group-missing", says: "SENTINEL MONITOR cache a 1 2",
		change: func(f facts) { f.Views = f.Views[:2] }},
	{name: "settings", findings: "warning settings-differ", says: "group set cache down-after-milliseconds 1000",
		change: func(f facts) { f.Views[0].Settings.DownAfterMs = 9 }},
	{name: "voters", findings: "warning voters-differ", change: func(f facts) { f.Views[0].Peers = f.Views[0].Peers[:1] }},
	{name: "two primaries named", findings: "critical primary-disputed", says: "b:1 on s3:2", change: func(f facts) { f.Views[2].Primary.Host = "b" }},
	{name: "primary down", findings: "critical primary-down", says: "connection refused", change: func(f facts) {
		f.a.Fault = &respclient.Fault{Text: "connection refused"}
		f.all(func(v *survey.View) { v.Primary.DownSince = now })
	}},
	{name: "primary down for one", findings: "warning primary-down", change: func(f facts) { f.Views[2].Primary.DownSince = now }},
	{name: "maintenance", findings: "warning maintenance", stuck: true, change: func(f facts) { f.Views[0].Maintenance = true }},
	{name: "no candidate", findings: "critical no-candidate, warning unreachable", stuck: true, says: "b:1 has replica-priority 0; c:1 is down",
		change: func(f facts) {
			r := f.Best().Replicas
			r[0].Priority, r[0].Unfit, r[1].DownSince, r[1].Unfit = 0, "has replica-priority 0", now, "is down"
		}},
	{name: "second primary", findings: "critical second-primary", change: func(f facts) { f.Best().Replicas[1].Role = "master" }},
	{name: "no link", findings: "warning replica-unlinked", change: func(f facts) { f.Best().Replicas[1].LinkUp = false }},
	{name: "a refused full sync", findings: "warning sync-refused", says: "do not wipe it", change: func(f facts) {
		f.Best().Replicas[0].LinkUp, f.b.Info["master_link_error"] = false, "no decision names the source's history, so it takes no full sync"
	}},
	{name: "data set aside", findings: "note data-set-aside", says: "/data/dump.set-aside.rdb (2 KiB)", change: func(f facts) {
		f.b.Info["rdb_set_aside_file"], f.b.Info["rdb_set_aside_bytes"] = "/data/dump.set-aside.rdb", "2048"
	}},
	{name: "lag", findings: "warning replica-lagging", change: func(f facts) { f.a.Info["slave0"] = "ip=b,port=1,offset=0,lag=30" }},
	{name: "resync loop", findings: "warning resync-loop", says: "'replica 512mb 0 0'", change: func(f facts) {
		f.onRedis()
		f.Best().Replicas[1].LinkUp, f.a.Info["sync_full"], f.a.Info["uptime_in_seconds"] = false, "9", "60"
	}},
	{name: "old full syncs are no loop", findings: "warning replica-unlinked", change: func(f facts) {
		f.onRedis()
		f.Best().Replicas[1].LinkUp, f.a.Info["sync_full"], f.a.Info["uptime_in_seconds"] = false, "9", "900000"
	}},
	{name: "Picket has REPLICAOF to fall back on", change: func(f facts) { f.deny(survey.RuleSlaveOf) }},
	{name: "Redis has not", findings: "critical acl", stuck: true, says: "ACL SETUSER watcher +slaveof",
		change: func(f facts) { f.onRedis(); f.deny(survey.RuleSlaveOf, survey.RulePause) }},
	{name: "a lesser right", findings: "warning acl", says: "'+config|rewrite'", change: func(f facts) { f.deny(survey.RuleRewrite) }},
	{name: "names and certificates", findings: "warning certificate-expiring, warning dns, warning tls", change: func(f facts) {
		f.fleet.Sentinels[0].CertificateExpires, f.a.CertificateExpires = now.AddDate(1, 0, 0), now.AddDate(0, 0, 3)
		f.b.Fault, f.Nodes["c:1"].Fault = &respclient.Fault{Kind: respclient.FaultDNS}, &respclient.Fault{Kind: respclient.FaultTLS}
	}},
	{name: "a sentinel with another password", findings: "warning sentinel-auth",
		change: func(f facts) {
			f.Views, f.fleet.Sentinels[2].Fault = f.Views[:2], &respclient.Fault{Kind: respclient.FaultAuth}
		}},
	{name: "all in TILT", findings: "warning tilt, warning tilt, warning tilt", stuck: true, change: func(f facts) {
		for _, s := range f.fleet.Sentinels {
			s.Tilt = true
		}
	}},
	{name: "no persistence", findings: "warning no-persistence", change: func(f facts) { f.a.Info["aof_enabled"] = "0" }},
	{name: "snapshots", change: func(f facts) { f.a.Info["aof_enabled"], f.a.Config["save"] = "0", "60 1" }},
	{name: "persistence unknown", findings: "note not-checked", change: func(f facts) { f.a.Info["aof_enabled"], f.a.Config = "0", nil }},
	{name: "saves fail", findings: "critical misconf", change: func(f facts) { f.b.Info["rdb_last_bgsave_status"] = "err" }},
	{name: "no min-replicas", findings: "warning no-min-replicas", change: func(f facts) { delete(f.a.Info, "min_slaves_good_slaves") }},
	{name: "too few good replicas", findings: "critical writes-refused", change: func(f facts) { f.a.Info["min_slaves_good_slaves"] = "0" }},
	{name: "a quorum with a node to spare", change: func(f facts) {
		f.a.Info["picket_node_id"], f.b.Info["picket_node_id"], f.a.Info["picket_members"] = "A", "B", "A,B,gone"
	}},
	{name: "a quorum that cannot shrink", findings: "critical writes-refused", says: "1 of the 2 nodes", change: func(f facts) {
		f.a.Info["picket_node_id"], f.a.Info["picket_members"], f.a.Info["picket_previous_members"] = "A", "A", "A,gone"
	}},
	{name: "fan-out", findings: "warning many-replicas", says: "-h c -p 1 REPLICAOF b 1", change: func(f facts) { f.a.Info["connected_slaves"] = "6" }},
	{name: "backlog", findings: "warning small-backlog", says: "repl-backlog-size 120mb", change: func(f facts) { f.Writes.BytesPerSecond = 1 << 20 }},
	{name: "an incident", findings: "note sentinel-paused", says: `"seen_by":["s1:2","s2:2","s3:2"]`, change: func(f facts) {
		f.all(func(v *survey.View) {
			v.Problems = []view.Problem{{Code: view.ProblemPaused, Text: "paused", Past: true}}
		})
	}},
	{name: "one cannot save its state", findings: "critical state-file",
		change: func(f facts) { f.Views[0].Problems = []view.Problem{{Code: view.ProblemStateFile, Text: "full"}} }},
	{name: "none can", findings: "critical state-file", stuck: true, change: func(f facts) {
		f.all(func(v *survey.View) { v.Problems = []view.Problem{{Code: view.ProblemStateFile, Text: "full"}} })
	}},
	{name: "a cluster", says: `"shards":1,"served":16384,"down":0`, change: func(f facts) { f.shard(3) }},
	{name: "a shard's primary down", findings: "critical primary-down", says: `"served":0,"down":16384`, change: func(f facts) {
		f.shard(3)
		f.all(func(v *survey.View) { v.Primary.DownSince = now })
	}},
	{name: "a voter without the cluster", findings: "warning group-missing", says: "SENTINEL MONITOR-CLUSTER shop b 1 2",
		change: func(f facts) { f.shard(2) }},
	{name: "a shard's settings", findings: "warning settings-differ", says: "group set shop down-after-milliseconds 1000",
		change: func(f facts) { f.shard(3); f.Views[0].Settings.DownAfterMs = 9 }},
	{name: "a reshard", findings: "note migrating", says: "slot 7 from x to y",
		change: func(f facts) { f.shard(3).Migrations = []view.Migration{{Slot: 7, From: "x", To: "y"}} }},
	{name: "an interrupted reshard", findings: "warning migration-stalled", says: "redis-cli --cluster fix b:1", change: func(f facts) {
		c := f.shard(3)
		c.Migrations, c.Problems = []view.Migration{{Slot: 7}}, []view.Problem{{Code: view.ProblemStalled, Text: "slot 7"}}
	}},
	{name: "a newer sentinel's problem", findings: "warning novel",
		change: func(f facts) { f.Views[0].Problems = []view.Problem{{Code: "novel", Text: "news"}} }},
}

func TestFindings(t *testing.T) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := healthy()
			c.change(f)
			report := Examine(f.fleet, Options{})
			encoded, _ := json.Marshal(report)
			var found []string
			for _, finding := range report.Findings {
				if found = append(found, fmt.Sprint(finding.Severity, " ", finding.Code)); finding.Cause == "" || finding.Fix == "" {
					t.Errorf("%s lacks a cause or a fix", finding.Code)
				}
			}
			well := c.findings == "" || strings.HasPrefix(c.findings, "note")
			if strings.Join(found, ", ") != c.findings || !strings.Contains(string(encoded), c.says) ||
				report.Healthy != well || report.Verdicts[0].CanFailOver == c.stuck {
				t.Errorf("want findings %q, stuck %v and %q in\n%s", c.findings, c.stuck, c.says, encoded)
			}
		})
	}
}

func TestNoCommandGivesUpDataWhileThePrimaryIsDown(t *testing.T) {
	f := healthy()
	f.stop(2)
	f.all(func(v *survey.View) {
		v.Primary.DownSince = now
		v.Problems = []view.Problem{{Code: view.ProblemNoCandidate}, {Code: view.ProblemForeign, Subject: "c:1"}}
	})
	for _, finding := range Examine(f.fleet, Options{}).Findings {
		if commands := strings.Join(finding.Commands, "; "); strings.Contains(commands, "RESET") || strings.Contains(commands, "--force") {
			t.Errorf("%s suggests %s", finding.Code, commands)
		}
		waits := finding.Code == view.ProblemNoCandidate || finding.Code == view.ProblemNoMajority
		if waits && !regexp.MustCompile("picket switchover --force cache .*gives up").MatchString(finding.Fix) {
			t.Errorf("%s does not name the last resort and its price: %s", finding.Code, finding.Fix)
		}
	}
}

func TestIgnoringAFindingLeavesTheVerdict(t *testing.T) {
	f := healthy()
	f.Views[0].Maintenance = true
	if r := Examine(f.fleet, Options{Ignore: []string{view.ProblemMaintenance}}); !r.Healthy || r.Verdicts[0].CanFailOver {
		t.Errorf("got %+v", r)
	}
}

func TestEveryCodeIsListedAndDocumented(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	declared := regexp.MustCompile(`(?:Problem|Code)\w+ += "(.+?)"`).FindAllStringSubmatch(read("../view/problem.go")+read("doctor.go"), -1)
	if len(declared) != len(Codes()) {
		t.Errorf("%d codes are declared, and %d listed", len(declared), len(Codes()))
	}
	manual := read("../../docs/reference/doctor.md")
	for _, match := range declared {
		if code := match[1]; !slices.Contains(Codes(), code) || !strings.Contains(manual, "`"+code+"`") {
			t.Errorf("%s needs a remedy or a place in Codes, and a line in docs/reference/doctor.md", code)
		}
	}
}

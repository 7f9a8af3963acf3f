package replstream_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/replstream"
)

func TestDebiansConfigsStartWithOneWarning(t *testing.T) {
	l := newLab(t)
	for _, file := range []string{"testdata/debian.conf", "testdata/debian-valkey.conf"} {
		p := l.prepare(picket)
		p.ConfigFile = file
		p.Args = []string{"--bind", p.Host.IP, "--port", fmt.Sprint(p.Port), "--dir", p.DataDir, "--protected-mode", "no"}
		p.start().expect("PONG", "PING")
		if log := p.log.String(); strings.Count(log, "level=WARN") != 1 || !strings.Contains(log, "activerehashing") {
			t.Errorf("with %s the log is:\n%s", file, log)
		}
	}
}

func TestEveryDirectiveOfRedisIsKnown(t *testing.T) {
	l := newLab(t)
	ours := l.start(picket).Must("CONFIG", "GET", "*").Fields()
	for name := range l.start(stock).Must("CONFIG", "GET", "*").Fields() {
		if _, known := ours[name]; !known {
			t.Errorf("%s is unknown", name)
		}
	}
}

func TestCheckConfig(t *testing.T) {
	var out strings.Builder
	err := replstream.CheckConfig(replstream.Config{Directives: []string{"masterauth hush", "rename-command CONFIG hush", "slaveof a 1"}}, &out)
	if err != nil || strings.Contains(out.String(), "hush") || !strings.Contains(out.String(), "replicaof a 1") {
		t.Errorf("%v:\n%s", err, &out)
	}
	for line, want := range map[string]string{
		"cluster-announce-ip a,b": "not a host name",
		"loadmodule json.so":      "not supported",
		"dbfilename ../dump.rdb":  "not a path",
		"save 60":                 "Invalid save parameters",
		"replicaof host 70000":    "Invalid master port",
		"rename-command GTE x":    "GTE",
	} {
		if err := replstream.CheckConfig(replstream.Config{Directives: []string{line}}, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", line, err)
		}
	}
}

func TestAnyOfRedissCommandsCanBeDisabled(t *testing.T) {
	var directives []string
	for _, name := range newLab(t).start(stock).Must("COMMAND", "LIST").Items {
		if !strings.Contains(name.Text, "|") {
			directives = append(directives, "rename-command "+name.Text+` ""`)
		}
	}
	if err := replstream.CheckConfig(replstream.Config{Directives: directives}, io.Discard); err != nil || len(directives) < 200 {
		t.Errorf("disabling %d commands: %v", len(directives), err)
	}
}

func TestConfigSetAndRewriteSurviveARestart(t *testing.T) {
	l := newLab(t)
	primary, p := l.start(picket), l.start(picket, "# a comment")
	p.refuses("immutable", "CONFIG", "SET", "maxmemory", "1gb", "dir", "/")
	p.Must("CONFIG", "SET", "slave-priority", 7, "save", "60 5")
	p.follow(primary)
	conn := p.Conn() // as Redis Sentinel does it
	for _, command := range [][]any{{"MULTI"}, {"CONFIG", "REWRITE"}, {"CLIENT", "KILL", "TYPE", "normal"}, {"EXEC"}} {
		_, err := conn.Do(command...)
		fleettest.Check(t, err)
	}
	p.crash()
	p.start().AwaitLevel(primary.Process)
	got := p.Must("CONFIG", "GET", "REPLICA-PRIO*", "save", "maxmemory").Fields()
	if fmt.Sprint(got) != "map[maxmemory:0 replica-priority:7 save:60 5]" {
		t.Errorf("the config is %v", got)
	}
	if text, _ := os.ReadFile(p.ConfigFile); !strings.Contains(string(text), "# a comment") {
		t.Errorf("the file is:\n%s", text)
	}
}

func TestLimitsHold(t *testing.T) {
	l := newLab(t)
	p := l.start(picket, "proto-max-bulk-len 1mb", "client-query-buffer-limit 2mb")
	p.refuses("invalid bulk length", "SET", "k", strings.Repeat("x", 1<<20+1))
	large := strings.Repeat("x", 800<<10)
	if _, err := p.Do("MSET", "a", large, "b", large, "c", large); err == nil {
		t.Error("a request past the query buffer limit was accepted")
	}
	p.expect("0", "DBSIZE")
	_, err := p.Conn().Do("CONFIG", "SET", "maxclients", 1)
	fleettest.Check(t, err)
	p.refuses("max number of clients", "PING")
}

func TestMetricsAndReadiness(t *testing.T) {
	l := newLab(t)
	primary := l.prepare(picket)
	port := primary.Host.FreePort()
	primary.Configure(fmt.Sprint("http-port ", port))
	replica := l.replicaOf(primary.start(), picket)
	primary.Must("SET", "k", 1)
	primary.Must("WAIT", 1, 0)
	get := func(path string) (int, string) {
		response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + primary.Host.Addr(port) + path)
		fleettest.Check(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		fleettest.Check(t, err)
		return response.StatusCode, string(body)
	}
	_, metrics := get("/metrics")
	if !fleettest.ContainsAll(metrics, `picket_node_syncs_total{kind="full"} 1`, `picket_node_keys{db="0"} 1`,
		"picket_node_primary 1", `picket_node_replica_lag_bytes{replica="`+replica.Addr()+`"}`) {
		t.Errorf("the metrics are:\n%s", metrics)
	}
	docs, err := os.ReadFile("../docs/reference/metrics.md")
	fleettest.Check(t, err)
	_, section, _ := strings.Cut(string(docs), "\n## Node\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for line := range strings.Lines(metrics) {
		if rest, ok := strings.CutPrefix(line, "# TYPE picket_node_"); ok && !strings.Contains(section, "`"+strings.Fields(rest)[0]) {
			t.Errorf("docs/reference/metrics.md lacks %s", rest)
		}
	}
	if status, _ := get("/readyz"); status != http.StatusOK {
		t.Errorf("a primary's /readyz is %d", status)
	}
	primary.Must("CONFIG", "SET", "supervised-by-sentinel", "yes")
	if status, body := get("/readyz"); status != http.StatusServiceUnavailable || !strings.Contains(body, "no lease") {
		t.Errorf("an unleased primary's /readyz is %d %s", status, body)
	}
	primary.unplug()
	if status, body := get("/readyz"); status != http.StatusServiceUnavailable || !strings.Contains(body, "no link") {
		t.Errorf("a lone replica's /readyz is %d %s", status, body)
	}
}

func TestNodeThatNeverRanReleasesItsPort(t *testing.T) {
	config := replstream.Config{Directives: []string{"bind 127.0.0.1", "port 0"}, Logger: slog.New(slog.DiscardHandler)}
	node, err := replstream.New(config)
	fleettest.Check(t, err)
	_, port, _ := strings.Cut(node.Addr().String(), ":")
	config.Args = []string{"--port", port}
	if _, err := replstream.New(config); err == nil {
		t.Fatal("two nodes have one port")
	}
	node.Abort()
	fleettest.Check(t, node.Run(context.Background()))
	config.Listener, err = net.Listen("tcp", node.Addr().String())
	fleettest.Check(t, err)
	node, err = replstream.New(config)
	fleettest.Check(t, err)
	defer node.Abort()
	if node.Addr().String() != config.Listener.Addr().String() {
		t.Errorf("the node is on %v, not on its listener", node.Addr())
	}
}

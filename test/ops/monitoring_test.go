package ops

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/picket-ha/picket/internal/fleettest"
)

var metricName = regexp.MustCompile(`picket_[a-z0-9_]+`)

type rule struct {
	Alert       string
	Annotations map[string]string
}

func alertRules(t *testing.T) []rule {
	var file struct{ Groups []struct{ Rules []rule } }
	fleettest.Check(t, yaml.Unmarshal([]byte(read(t, inCheckout("deploy/prometheus/alerts.yml"))), &file))
	return file.Groups[0].Rules
}

// grafanaQueries returns the panels' queries, with Grafana's variables filled in.
func grafanaQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	fleettest.Check(t, json.Unmarshal([]byte(read(t, inCheckout("deploy/grafana/picket.json"))), &dashboard))
	variables := strings.NewReplacer("$group", ".*", "$node", ".*", "$__range", "1h", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	return queries
}

func TestAlertsPassTheirTests(t *testing.T) {
	promtool := fleettest.Need(t, "promtool")
	run(t, promtool, "check", "config", inCheckout("deploy/prometheus/prometheus.yml"))
	run(t, promtool, "test", "rules", inCheckout("deploy/prometheus/alerts_test.yml"))
}

func TestEveryAlertHasATestAndARunbookEntry(t *testing.T) {
	tests, manual := read(t, inCheckout("deploy/prometheus/alerts_test.yml")), read(t, inCheckout("docs/guides/monitoring.md"))
	rules := alertRules(t)
	for _, r := range rules {
		if !strings.Contains(tests, "alertname: "+r.Alert+"\n") {
			t.Errorf("%s has no test", r.Alert)
		}
		if !strings.Contains(manual, "\n### "+r.Alert+"\n") || r.Annotations["runbook"] != "docs/guides/monitoring.md#"+strings.ToLower(r.Alert) {
			t.Errorf("%s has no runbook entry, or does not link to it", r.Alert)
		}
	}
	if entries := strings.Count(manual, "\n### Picket"); entries != len(rules) {
		t.Errorf("%d runbook entries for %d alerts", entries, len(rules))
	}
}

func TestPrometheusFindsEveryMetricThatIsUsed(t *testing.T) {
	t.Parallel()
	prometheus, promtool := fleettest.Need(t, "prometheus"), fleettest.Need(t, "promtool")
	f := fleettest.New(t, fleettest.Options{Leased: true, Durable: true})
	// One sentinel also has a cluster, for the series that only those have.
	shard := f.NewNode(fleettest.Picket, "shard", "cluster-enabled yes").Start()
	shard.Must("CLUSTER", "ADDSLOTS", 0)
	f.Sentinels[0].Configure("sentinel monitor-cluster shop " + shard.HostPort() + " 1")
	// The shipped config, with this fleet's addresses and a faster clock.
	edits := []string{"15s", "1s", "alerts.yml", inCheckout("deploy/prometheus/alerts.yml")}
	var targets []string
	for i := range 3 {
		sentinel, node := serveHTTP(f.Sentinels[i]), serveHTTP(f.Nodes[i])
		edits = append(edits, fmt.Sprintf("sentinel-%d:9355", i+1), sentinel, fmt.Sprintf("node-%d:9121", i+1), node)
		targets = append(targets, sentinel, node)
	}
	proxyPort := f.Observer.FreePort()
	edits = append(edits, "targets: []", "targets: ["+f.Observer.Addr(proxyPort)+"]")
	targets = append(targets, f.Observer.Addr(proxyPort))
	config := strings.NewReplacer(edits...).Replace(read(t, inCheckout("deploy/prometheus/prometheus.yml")))
	api := f.Observer.Addr(f.Observer.FreePort())
	f.StartProgram("prometheus", prometheus, "--web.listen-address="+api, "--storage.tsdb.path="+t.TempDir(),
		"--config.file="+write(t, filepath.Join(t.TempDir(), "prometheus.yml"), config))
	f.Start()
	f.StartProgram("proxy", fleettest.Binary(t), "proxy", "--listen", f.Observer.Addr(f.Observer.FreePort()),
		"--http-port", strconv.Itoa(proxyPort), "--group", fleettest.Group, "--sentinel", f.Sentinels[1].Addr())

	// A failover, and a node that stays away, bring out the series that health lacks.
	f.A.Kill()
	f.AwaitPrimary(f.B, f.C)
	finds := func(expr string) {
		t.Helper()
		fleettest.Eventually(t, expr, func() error {
			n, err := query(api, expr)
			if err == nil && n == 0 {
				return errors.New("no series")
			}
			return err
		})
	}
	finds(`count(up == 1) == 6`)
	finds(`ALERTS{alertname="PicketProcessDown"}`)

	manual := read(t, inCheckout("docs/reference/metrics.md"))
	used := manual + read(t, inCheckout("docs/guides/monitoring.md")) +
		read(t, inCheckout("deploy/prometheus/alerts.yml")) + read(t, inCheckout("deploy/grafana/picket.json"))
	for _, name := range slices.Compact(slices.Sorted(slices.Values(metricName.FindAllString(used, -1)))) {
		finds(fmt.Sprintf("%[1]s or %[1]s_count", name)) // the manual names a histogram without a suffix
	}
	for _, expr := range grafanaQueries(t) {
		finds(strings.TrimSuffix(expr, " > 0"))
	}

	for _, target := range slices.Delete(targets, 1, 2) { // A is dead
		exposition, err := get("http://" + target + "/metrics")
		fleettest.Check(t, err)
		lint := fleettest.Command(promtool, "check", "metrics")
		lint.Stdin = strings.NewReader(exposition)
		output(t, lint)
		for _, family := range regexp.MustCompile(`# TYPE (picket_\w+)`).FindAllStringSubmatch(exposition, -1) {
			page, entry := manual, "`"+family[1]+"`"
			for _, role := range []string{"node", "proxy"} {
				if name, own := strings.CutPrefix(family[1], "picket_"+role+"_"); own {
					page, entry = section(manual, role), "`"+name
				}
			}
			if !strings.Contains(page, entry) {
				t.Errorf("the manual lacks %s", family[1])
			}
		}
	}
}

// section returns the part of a page that stands under the heading "## name".
func section(page, name string) string {
	for part := range strings.SplitSeq(page, "\n## ") {
		if heading, text, _ := strings.Cut(part, "\n"); strings.EqualFold(heading, name) {
			return text
		}
	}
	return ""
}

// query counts the series in the answer of a Prometheus.
func query(api, expr string) (int, error) {
	body, err := get("http://" + api + "/api/v1/query?query=" + url.QueryEscape(expr))
	if err != nil {
		return 0, err
	}
	var answer struct{ Data struct{ Result []any } }
	err = json.Unmarshal([]byte(body), &answer)
	return len(answer.Data.Result), err
}

func get(address string) (string, error) {
	response, err := (&http.Client{Timeout: fleettest.Patience}).Get(address)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", fmt.Errorf("%s: %s: %s", address, response.Status, body)
	}
	return string(body), err
}

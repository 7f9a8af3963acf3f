package ops

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
)

func TestDashboardShowsAFailoverAndMakesASwitchover(t *testing.T) {
	fleettest.Need(t, "chromium")
	f := fleettest.New(t, fleettest.Options{Password: "sécret", Leased: true, Durable: true, DownAfter: 2 * time.Second})
	serving := f.Sentinels[0]
	addr := serveHTTP(serving)
	f.Start()
	p := open(t, addr)

	p.shows("main", "Sign in to continue")
	p.click("main [data-action=sign-in]")
	p.press("wrong" + kb.Enter)
	p.shows("#sign-in .error", "Wrong user or password")
	p.press(kb.Escape)
	p.click("main [data-action=sign-in]")
	p.press("sécret" + kb.Enter)
	p.shows(".node.primary", f.A.Addr())
	p.shows("#sentinels", "3 of 3 answer", f.Sentinels[1].Addr(), f.Sentinels[2].Addr())
	p.shows("#doctor", "A failover would work")

	f.A.Kill()
	promoted := f.AwaitPrimary(f.B, f.C)
	p.shows(".node.primary", promoted.Addr())
	p.shows(".node.lost", f.A.Addr(), "Down for")
	p.shows(".failover", "Failover in", "fence", "promote", "announce", "Chosen")
	p.shows("#doctor", "It would promote "+fleettest.Except(f.Nodes, f.A, promoted)[0].Addr())
	p.checkLooks("failover")

	f.A.Start()
	f.Converges(promoted)
	p.shows(".title", "Healthy")
	p.click("[data-action=switchover]")
	p.shows("#switchover", promoted.Addr(), "Writes are held")
	p.screenshot("confirmation")
	p.press(kb.Enter) // Cancel has the focus
	p.has(0, "dialog[open]")
	p.has(1, ".failover")

	p.click("[data-action=switchover]")
	evaluate[string](p, fmt.Sprintf("document.querySelector('#switchover select').value = %q", f.A.Addr()))
	p.click("#switchover [type=submit]")
	f.Converges(f.A)
	p.shows(".node.primary", f.A.Addr())
	p.shows(".failover", "Switchover in", "Done", "was named as the target")
	p.shows(".title", "Healthy")
	p.screenshot("switchover")

	serving.Kill()
	p.shows("#notice", "Connection lost")
	p.screenshot("lost")
	serving.Start()
	p.has(0, "#notice p")

	p.click("[data-action=sign-out]")
	p.shows("main", "Sign in to continue")
}

func TestDashboardWithAHundredGroups(t *testing.T) {
	fleettest.Need(t, "chromium")
	hostile := []string{`<script>faults.push("ran")</script>`, `"'><img/src=x/onerror=faults.push("ran")>`, "..", "a&b#c", "txt\u202eexe"}
	f := fleettest.New(t, fleettest.Options{DownAfter: time.Minute})
	alone, doomed := f.NewNode(fleettest.Picket, "alone").Start(), f.NewNode(fleettest.Picket, "doomed").Start()
	for _, s := range f.Sentinels {
		for _, name := range hostile {
			s.Configure(conffile.FormatLine("sentinel monitor", name, f.A.Host.IP, strconv.Itoa(f.A.Port), "2"))
		}
		s.Configure("sentinel monitor billing "+alone.HostPort()+" 2",
			"sentinel monitor reports "+doomed.HostPort()+" 2", "sentinel down-after-milliseconds reports 1000")
	}
	addr := serveHTTP(f.Sentinels[0])
	f.Start()
	p := open(t, padGroups(t, addr, 92))

	doomed.Kill()
	p.shows(".title", "100 groups", "98 healthy", "1 at risk", "1 down")
	p.shows("#troubled a", "reports", "is down; not failing over")
	p.shows("#doctor", "6 of 8 groups", "billing")
	p.shows("#healthy", append(hostile[:4:4], `txt\u{202e}exe`)...)
	p.has(0, "main script, main img")
	p.checkLooks("hundred")

	for i, fragment := range []string{"<s", "<i", "..", "&"} {
		p.press("/")
		evaluate[any](p, "document.activeElement.select(), true") // chromedp types the slash even so
		p.press(fragment)
		p.has(1, "a.tile")
		p.press(kb.Enter)
		p.await(fmt.Sprintf("document.querySelector('h1').innerText === %q", hostile[i]))
		p.shows(".title", "Sign in to switch over")
		p.has(0, "main script, main img, [data-action=switchover]")
		p.press(kb.Escape)
		p.has(1, "#filter")
	}
	p.press("/" + kb.Escape) // which clears a search field
	p.has(98, "a.tile")

	// The focus outlives updates, even those that move its row.
	p.do(chromedp.Focus(chromedp.CSS("a[data-key=billing]")))
	f.Sentinels[0].Must("SENTINEL", "REMOVE", "reports")
	p.shows(".title", "99 groups")
	p.press(kb.Enter)
	p.shows("main", "billing", "the primary has no replica", "A failover would not work")
	p.screenshot("at-risk")
}

func TestDashboardShowsACluster(t *testing.T) {
	fleettest.Need(t, "chromium")
	c := fleettest.StartCluster(t, fleettest.ClusterOptions{Replicas: 1})
	a, b := c.Shards[0][0], c.Shards[1][0]
	s := c.NewSentinel(fleettest.Picket, "s", "sentinel monitor-cluster <b>shop "+a.HostPort()+" 1", "sentinel down-after-milliseconds <b>shop 2000")
	addr := serveHTTP(s)
	s.Start()
	p := open(t, addr)
	const panel = "section:has(.cluster)"
	p.shows(panel, "Cluster <b>shop", "3 shards · 16,384 of 16,384 slots served", "5,461 slots: 0–5460", a.Addr())
	p.has(3, ".slots rect.good")
	p.screenshot("cluster")

	b.Must("CLUSTER", "SETSLOT", 700, "IMPORTING", a.NodeID())
	a.Must("CLUSTER", "SETSLOT", 700, "MIGRATING", b.NodeID())
	a.Must("CLUSTER", "DELSLOTSRANGE", 3000, 3999)
	for _, node := range c.Shards[2] {
		node.Kill()
	}
	p.shows(panel, "5,462 down · 1,000 unassigned", "slot 700 from <b>shop-"+a.ShardID()[:8], "no shard owns 1000 slots (3000-3999)")
	p.has(1, ".slots rect.bad")
	p.has(0, "main b")
	p.checkLooks("cluster-troubled")

	p.click("a.shard")
	p.shows("main", "A shard of <b>shop, with 4,461 slots: 0–2999, 4000–5460.")
}

// padGroups puts a proxy, under a path of its own, before a dashboard. It adds
// healthy groups to the list, since a hundred real ones would swamp the machine.
func padGroups(t *testing.T, addr string, count int) string {
	services := []string{"cart", "feed", "orders", "queue", "search", "sessions"}
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
	mux := http.NewServeMux()
	mux.Handle("/", proxy)
	mux.HandleFunc("/api/v1/groups", func(w http.ResponseWriter, _ *http.Request) {
		var overview map[string]any
		body, err := get("http://" + addr + "/api/v1/groups")
		if err != nil || json.Unmarshal([]byte(body), &overview) != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		for i := range count {
			name := fmt.Sprintf("%s-%02d", services[i/16], i%16+1)
			overview["groups"] = append(overview["groups"].([]any),
				map[string]any{"name": name, "key": name, "state": "healthy", "lag_bytes": i % 7 * i % 5 * 811})
		}
		_ = json.NewEncoder(w).Encode(overview) // fails only if the page has gone
	})
	front := httptest.NewServer(http.StripPrefix("/picket", mux))
	t.Cleanup(front.Close)
	return front.Listener.Addr().String() + "/picket"
}

package config

import (
	"maps"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
)

const monitorCluster = "sentinel monitor-cluster shop 10.0.0.1 7000 2\n"

func TestAClusterReadsTheSameInEveryForm(t *testing.T) {
	want := Group{Cluster: true, Primary: Addr{"10.0.0.1", 7000}, Settings: NewSettings(2)}
	want.AuthPass = "s3cret"
	for _, c := range []*Config{
		load(t, write(t, "sentinel.conf", "sentinel auth-pass shop s3cret\n"+monitorCluster)),
		load(t, write(t, "sentinel.yaml", "groups:\n  shop:\n    monitor-cluster: {host: 10.0.0.1, port: 7000, quorum: 2}\n    auth-pass: s3cret\n")),
		load(t, "", strings.Fields("--monitor-cluster shop 10.0.0.1 7000 2 --auth-pass shop s3cret")...),
	} {
		var printed strings.Builder
		fleettest.Check(t, c.Print(&printed))
		if text := printed.String(); !reflect.DeepEqual(c.Groups["shop"], want) || !strings.Contains(text, monitorCluster) ||
			strings.Contains(text, "sentinel monitor ") || strings.Contains(text, "s3cret") || strings.Contains(text, "-epoch shop") {
			t.Errorf("got %+v, printed as\n%s", c.Groups["shop"], text)
		}
	}
}

func TestFaultsOfClusters(t *testing.T) {
	for text, want := range map[string]string{
		"sentinel monitor-cluster shop 10.0.0.1 7000":                 `write "sentinel monitor-cluster GROUP HOST PORT QUORUM"`,
		"\nsentinel monitor-cluster shop db.example 7000 2":           `:2: "db.example" is not an IP address`,
		monitorCluster + "sentinel monitor shop 10.0.0.1 7000 2":      "duplicate master name",
		monitorCluster + "sentinel known-replica shop 10.0.0.2 7000":  `:1: "shop" is a cluster`,
		monitorCluster + "sentinel durability shop-0123abcd quorum\n": "no such master",
	} {
		if _, err := Load(conffile.Source{File: write(t, "sentinel.conf", text)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestOnlyAClusterThatTheUserWroteIsRewritten(t *testing.T) {
	file := write(t, "sentinel.conf", monitor+monitorCluster)
	c := load(t, file)
	rewriter, shop := c.NewRewriter(), c.Groups["shop"]
	shop.Quorum, shop.DownAfter = 3, time.Second
	rewrite := func(clusters map[string]Group, want ...string) {
		t.Helper()
		next := *c
		next.Groups = map[string]Group{"cache": c.Groups["cache"]}
		maps.Copy(next.Groups, clusters)
		fleettest.Check(t, rewriter.Rewrite(&next))
		text, err := os.ReadFile(file)
		fleettest.Check(t, err)
		if strings.Count(string(text), " shop ") != len(want) || strings.Contains(string(text), "added") || !fleettest.ContainsAll(string(text), want...) {
			t.Errorf("want only %q in\n%s", want, text)
		}
		load(t, file)
	}
	rewrite(map[string]Group{"shop": shop, "added": shop}, "monitor-cluster shop 10.0.0.1 7000 3", "down-after-milliseconds shop 1000")
	rewrite(nil)
	rewrite(map[string]Group{"shop": shop})
}

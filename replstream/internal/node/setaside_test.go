package node

import (
	"context"
	"errors"
	"maps"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/internal/vfs/crashfs"
)

func (r *rig) persistenceInfo() ft.Fields {
	r.insist("PING")
	reply, err := r.conn.Do("INFO", "persistence")
	ft.Check(r.t, err)
	return maps.Collect(resp.InfoFields(reply.Text))
}

func (r *rig) gauge(name string) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{r.Node})
	families, err := registry.Gather()
	ft.Check(r.t, err)
	for _, family := range families {
		if family.GetName() == name {
			return family.GetMetric()[0].GetGauge().GetValue()
		}
	}
	r.t.Fatalf("there is no metric %s", name)
	return 0
}

func TestSetAsideDataIsReportedUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	disk, began := crashfs.New(dataDir), time.Now().Unix()
	first, err := boot(t, disk, "dbfilename cache.rdb")
	ft.Check(t, err)
	defer first.kill()
	first.formQuorum(first)
	first.insist("MSET log kept twin kept")
	want := first.data()
	path, err := first.disk.SetAside(t.Context())
	if err != nil || path != "/cache.set-aside.rdb" {
		t.Fatalf("set aside in %q, %v", path, err)
	}

	first.insist("FLUSHALL")
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := first.disk.SetAside(cancelled); !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled call gave %v", err)
	}

	disk = disk.Synced()
	file, err := vfs.Open(disk, path)
	ft.Check(t, err)
	if got, err := readData(file); err != nil || got != want || got.id == "" {
		t.Errorf("the file holds %+v, %v; want %+v", got, err, want)
	}
	stat, err := file.Stat()
	ft.Check(t, err)
	second, err := boot(t, disk, "dbfilename cache.rdb")
	ft.Check(t, err)
	defer second.kill()
	for _, r := range []*rig{first, second} {
		info := r.persistenceInfo()
		ft.Check(t, errors.Join(info.Expect("rdb_set_aside_file", path), info.Expect("rdb_set_aside_bytes", stat.Size())))
		if bytes := r.gauge("picket_node_set_aside_bytes"); int64(bytes) != stat.Size() || int64(info.Int("rdb_set_aside_time")) < began {
			t.Errorf("the metric is %v, and the time %s", bytes, info["rdb_set_aside_time"])
		}
	}

	ft.Check(t, disk.Remove(path))
	second.await("it has noticed", func() bool { return second.disk.Status().SetAside.Path == "" })
}

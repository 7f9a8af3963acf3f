package wire

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
)

func lines(text string) string { return strings.Join(strings.Fields(text), "\r\n") + "\r\n" }

var (
	primaryInfo = lines(`run_id:r1 loading:0 rdb_last_load_keys_loaded:0 aof_enabled:0 sync_full:2 role:master connected_slaves:3
		slave0:ip=10.0.0.2,port=6379,state=online,offset=90,lag=0 slave1:ip=::1,port=7000,state=wait_bgsave,offset=0,lag=0
		slave2:ip=10.0.0.9,port=0,state=online,offset=0,lag=0 slave_expires_tracked_keys:0
		master_replid:L2 master_replid2:L1 master_repl_offset:100 second_repl_offset:51
		db0:keys=7,expires=0,avg_ttl=0 db3:keys=2,expires=1,avg_ttl=5`)
	replicaInfo = lines(`run_id:r2 role:slave master_host:redis-0 master_port:6379 master_link_status:down
		master_sync_in_progress:1 slave_repl_offset:1 master_link_down_since_seconds:12 slave_priority:0 replica_announced:0
		master_replid:L3 master_replid2:0000000000000000000000000000000000000000 master_repl_offset:0 second_repl_offset:-1
		picket_node_id:n2 picket_epoch:4 picket_data_epoch:3 picket_fenced:1 picket_intact:1 picket_supervised:1
		picket_promise_ms:250 picket_members:n1,n2 picket_previous_members:`)
)

func TestParseInfo(t *testing.T) {
	for text, want := range map[string]Info{
		primaryInfo: {
			Announced: true, FullSyncs: 2, Acked: map[string]int64{"10.0.0.2:6379": 90, "[::1]:7000": 0},
			Report: failover.Report{
				RunID: "r1", Primary: true, Keys: 9, StartedEmpty: true, Priority: 100, LinkDownFor: -1, Offset: 100,
				Replicas: []string{"10.0.0.2:6379", "[::1]:7000"}, Lineage: failover.Lineage{ID: "L2", Parent: "L1", Fork: 50},
			},
		},
		replicaInfo: {Report: failover.Report{
			RunID: "r2", Upstream: "redis-0:6379", FullSync: true, LinkDownFor: 12 * time.Second, Lineage: failover.Lineage{ID: "L3"},
			Picket: &failover.Supervision{
				NodeID: "n2", Epoch: 4, DataEpoch: 3, Fenced: true, Intact: true, Leased: true,
				Promise: 250 * time.Millisecond, Members: []string{"n1", "n2"}, PreviousMembers: []string{},
			},
		}},
	} {
		want.Text = text
		if got, err := ParseInfo(text); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
		}
	}
	if _, err := ParseInfo(lines("run_id:r3 redis_mode:sentinel")); err == nil {
		t.Error("a sentinel's INFO was taken for a node's")
	}
}

func FuzzParseInfo(f *testing.F) {
	f.Add(primaryInfo)
	f.Add(replicaInfo)
	f.Fuzz(func(t *testing.T, text string) {
		info, err := ParseInfo(text)
		if err != nil {
			return
		}
		for _, addr := range info.Report.Replicas {
			if !ValidAddr(addr) {
				t.Fatalf("listed the replica %q", addr)
			}
		}
		if r := info.Report; r.Primary != (r.Upstream == "") || r.LinkDownFor < -time.Second || r.Lineage.Fork < 0 {
			t.Fatalf("an impossible report: %+v", r)
		}
	})
}

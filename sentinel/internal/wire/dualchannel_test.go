package wire

import (
	"slices"
	"testing"
)

// The text is Valkey 8.0.1's, during the sync of one replica that announces 127.0.0.9.
func TestADualChannelSyncShowsOneReplica(t *testing.T) {
	info, err := ParseInfo("role:master\r\nconnected_slaves:2\r\n" +
		"slave0:ip=127.0.0.1,port=7002,state=wait_bgsave,offset=0,lag=0,type=rdb-channel\r\n" +
		"slave1:ip=127.0.0.9,port=7002,state=bg_transfer,offset=0,lag=0,type=main-channel\r\n")
	if err != nil || !slices.Equal(info.Report.Replicas, []string{"127.0.0.9:7002"}) {
		t.Errorf("got %+v, %v", info, err)
	}
}

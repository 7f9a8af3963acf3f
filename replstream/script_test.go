package replstream_test

import (
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

func TestShutdownNoSaveEndsAScriptAndKeepsNoneOfIt(t *testing.T) {
	node := newLab(t).start(fleettest.Picket, "appendonly yes", "lua-time-limit 10")
	node.Must("SET", "before", 1)
	fleettest.Check(t, node.Conn().Send([]any{"EVAL", "redis.call('set', 'half', 1) while true do end", 0}))
	fleettest.Eventually(t, "the node is busy", func() error { return node.refusal("BUSY", "PING") })
	_, _ = node.Do("SHUTDOWN", "NOSAVE") // it has no reply
	fleettest.Check(t, node.wait())

	node.start()
	if before, half := node.Must("EXISTS", "before").Int(), node.Must("EXISTS", "half").Int(); before != 1 || half != 0 {
		t.Errorf("the earlier key exists %d times, and the script's %d times", before, half)
	}
}

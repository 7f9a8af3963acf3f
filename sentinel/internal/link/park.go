package link

import (
	"fmt"
	"strings"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// A stock replica has no fence, so it is parked: pointed at something that it
// cannot replicate from. That is itself if possible, which every release of
// Picket recognises, and otherwise nowhere.

// nowhere is an upstream that reaches nobody: nothing can listen on port 0, and
// the attempt does not leave the node's host.
const nowhere = "127.0.0.1:0"

// park carries out [failover.Fence] on a stock node.
func (n *Node) park(o failover.Order, done *wire.OrderResult) error {
	for _, o.Upstream = range n.parkingPlaces() {
		if err := n.reconfigure(o, done); err != nil || !respclient.HasCode(done.Err, "ERR") {
			return err
		}
	}
	// Some servers take only an upstream that works. Without a link, its offset stands still anyway.
	if info := done.Info; info != nil && !info.Report.Primary && !info.Report.LinkUp {
		done.Caveat = fmt.Sprint("it cannot be fenced, so it may confirm writes if the old primary returns during a failover: ", done.Err)
		done.Err = nil
	}
	return nil
}

// parkingPlaces lists the upstreams to try in turn. None is a host name, which
// Redis would look up on its main thread.
func (n *Node) parkingPlaces() []string {
	_, port := wire.SplitAddr(n.addr)
	itself := wire.JoinAddr(n.session.ip, port)
	if forgetsOnRefusedSync(n.last) {
		return []string{nowhere, itself}
	}
	return []string{itself, nowhere}
}

// forgetsOnRefusedSync is true before Redis 7. Under replica-serve-stale-data no,
// such a node answers its own PSYNC with -MASTERDOWN, and then gives up its claim
// to a partial resync. A sentinel's ACL need not let it read that setting.
func forgetsOnRefusedSync(info *wire.Info) bool {
	for key, value := range resp.InfoFields(info.Text) {
		if key == "redis_version" {
			digits, _, _ := strings.Cut(value, ".")
			major, ok := resp.ParseInt(digits)
			return ok && major < 7
		}
	}
	return false
}

// showParked makes a replica that is parked nowhere look like one parked at itself.
func (n *Node) showParked(r *failover.Report) {
	if r.Upstream == nowhere {
		r.Upstream = n.addr
	}
}

package link

import (
	"context"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

// A node may take all of down-after to answer a PING, and giving up sooner would
// never hear it. But a connection that a firewall has forgotten is just as silent,
// and must be replaced well before then. A second connection tells the two apart.

// scoutLimit is how long the second connection gets, and then the first once more.
const scoutLimit = time.Second

// doPatiently is session.do for commands that do no harm if they run late.
func (n *Node) doPatiently(commands ...[]any) ([]resp.Value, error) {
	s, login := n.session, n.session.login
	if login.patience() > login.timeout() {
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		defer time.AfterFunc(login.timeout()-scoutLimit, func() {
			if n.scout(ctx, login) && sleep(ctx, scoutLimit) {
				s.socket.Close()
			}
		}).Stop()
	}
	return s.doWithin(login.patience(), commands)
}

// scout tries new connections until ctx ends. It reports true as soon as one
// shows that the node is not slow: it answers, or nothing listens.
func (n *Node) scout(ctx context.Context, login *Login) bool {
	for {
		try, cancel := context.WithTimeout(ctx, scoutLimit)
		s, err := n.network.open(try, n.addr, login, "cmd")
		s.close()
		cancel()
		if err == nil || respclient.IsRefused(err) {
			return true
		}
		if !sleep(ctx, scoutLimit) {
			return false
		}
	}
}

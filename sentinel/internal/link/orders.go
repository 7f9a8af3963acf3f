package link

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

var errRestarted = errors.New("it has restarted since it was chosen")

// part is one command of an order.
type part struct {
	name string // as an ACL would name it
	args []any
	// without says what is lost if the node refuses it; empty if the order is.
	without string
}

// obey carries out an order. Its error is the connection's; the node's is in done.
func (n *Node) obey(o queuedOrder, done *wire.OrderResult) error {
	if n.last == nil && o.Action != failover.Inspect {
		if err := n.run(nil, false, done); err != nil || done.Err != nil {
			return err
		}
	}
	switch {
	case time.Since(o.at) > orderLife:
		done.Err = errExpired
		return nil
	case o.Action == failover.Inspect:
		return n.run(nil, false, done)
	case n.session.login.Shard != "" && n.session.login.Shard != n.last.Shard:
		done.Err = wire.ErrLeftShard
		return nil
	case o.RunID != "" && o.RunID != n.last.Report.RunID:
		done.Err = errRestarted
		return nil
	case o.Action == failover.Disconnect:
		return n.disconnectClients(done)
	}
	login := n.session.login
	o.Upstream = n.reachableAs(o.Upstream)
	if n.last.Report.Picket != nil {
		err := n.run(picketParts(login, o.Order), false, done)
		if err != nil || !n.denied["PICKET"] || o.Action == failover.SetMembers || o.Action == failover.StoreRecord {
			return err
		}
		refusal := done.Err
		if err := n.run(nil, false, done); err != nil || n.last.Report.Picket != nil {
			done.Err = refusal
			delete(n.denied, "PICKET") // the right may be granted at any time
			return err
		}
		done.Caveat = fmt.Sprint("epochs are off: ", refusal)
	}
	if o.Action == failover.Fence {
		return n.park(o.Order, done)
	}
	return n.reconfigure(o.Order, done)
}

// reachableAs is upstream, or its last IP while its name does not resolve. Redis
// would serve nobody for as long as each lookup takes, and get no link.
func (n *Node) reachableAs(upstream string) string {
	checksName := n.last.Report.Picket != nil && n.network.TLS() != nil // in the upstream's certificate
	host, port := wire.SplitAddr(upstream)
	if ip := n.network.Resolver.Fallback(host); ip != "" && !checksName {
		return wire.JoinAddr(ip, port)
	}
	return upstream
}

// reconfigure carries out an order with Redis's own commands.
func (n *Node) reconfigure(o failover.Order, done *wire.OrderResult) error {
	login := n.session.login
	kills, err := n.kills(login, o.Action)
	if err != nil {
		return err
	}
	// A transaction fails whole if one command is refused, so go again without it.
	for {
		denials := len(n.denied)
		parts := slices.DeleteFunc(n.stockParts(login, o, kills), func(p part) bool { return p.without != "" && n.denied[p.name] })
		if err := n.run(parts, len(parts) > 1, done); err != nil || done.Err == nil {
			return err
		}
		if len(n.denied) == denials {
			return nil
		}
		if n.denied["SLAVEOF"] && n.denied["REPLICAOF"] {
			done.Err = fmt.Errorf("%w; SLAVEOF is refused too", done.Err)
			clear(n.denied) // the right may be granted at any time
			return nil
		}
	}
}

func picketParts(login *Login, o failover.Order) []part {
	picket := func(args ...any) []part { return []part{{name: "PICKET", args: login.command("PICKET", args...)}} }
	withMembers := func(args ...any) []any {
		for _, id := range o.Members {
			args = append(args, id)
		}
		return args
	}
	switch o.Action {
	case failover.Fence:
		return picket("FENCE", o.Epoch, o.Step)
	case failover.Follow, failover.Demote:
		host, port := wire.SplitAddr(o.Upstream)
		if o.History != "" {
			return picket("FOLLOW", o.Epoch, o.Step, host, port, o.History)
		}
		return picket("FOLLOW", o.Epoch, o.Step, host, port)
	case failover.Hold:
		return picket("PROMOTE", o.Epoch, o.Step, "HOLD")
	case failover.Promote:
		if len(o.Members) > 0 {
			return picket(withMembers("PROMOTE", o.Epoch, o.Step, "MEMBERS")...)
		}
		return picket("PROMOTE", o.Epoch, o.Step)
	case failover.StoreRecord:
		return picket("RECORD", o.Record)
	case failover.Seize:
		return picket("PROMOTE", o.Epoch, o.Step, "FORCE")
	case failover.SetMembers:
		return picket(withMembers("MEMBERS", o.Epoch)...)
	case failover.Pause:
		return []part{pause(login, o, "")}
	case failover.Unpause, failover.Inspect, failover.Disconnect:
	}
	return []part{unpause(login)}
}

func (n *Node) stockParts(login *Login, o failover.Order, kills []part) []part {
	// SLAVEOF comes first because it is the one in the ACL that Redis documents.
	name := "SLAVEOF"
	if _, renamed := login.Renamed["REPLICAOF"]; n.denied[name] || renamed && !n.denied["REPLICAOF"] {
		name = "REPLICAOF"
	}
	host, port := wire.SplitAddr(o.Upstream)
	follow := part{name: name, args: login.command(name, host, port)}
	lead := part{name: name, args: login.command(name, "NO", "ONE")}
	rewrite := part{"CONFIG REWRITE", login.command("CONFIG", "REWRITE"), "it will restart in its old role"}
	changeRole := slices.Concat([]part{rewrite}, kills, []part{unpause(login)})
	switch o.Action {
	case failover.Fence:
		if n.last.Report.Primary { // a Picket node that denies us PICKET
			return append([]part{follow}, changeRole...)
		}
		return []part{follow}
	case failover.Follow:
		return []part{follow, rewrite}
	case failover.Demote:
		return append([]part{follow}, changeRole...)
	case failover.Hold:
		return []part{lead, pause(login, o, "it could take a stray write while it brings another replica level")}
	case failover.Promote, failover.Seize:
		return append([]part{lead}, changeRole...)
	case failover.Pause:
		return []part{pause(login, o, "")}
	case failover.Unpause, failover.Inspect, failover.SetMembers, failover.Disconnect:
	}
	return []part{unpause(login)}
}

func pause(login *Login, o failover.Order, without string) part {
	return part{"CLIENT PAUSE", login.command("CLIENT", "PAUSE", o.Pause.Milliseconds(), "WRITE"), without}
}

const unpauseName = "CLIENT UNPAUSE"

func unpause(login *Login) part {
	return part{unpauseName, login.command("CLIENT", "UNPAUSE"), "a pause lasts until it runs out"}
}

// run sends parts, as a transaction if asked, and then INFO.
func (n *Node) run(parts []part, atomically bool, done *wire.OrderResult) error {
	login := n.session.login
	atomically = atomically && !n.denied["MULTI"]
	var commands [][]any
	for _, p := range parts {
		commands = append(commands, p.args)
	}
	if atomically {
		commands = slices.Concat([][]any{login.command("MULTI")}, commands, [][]any{login.command("EXEC")})
	}
	replies, err := n.session.do(append(commands, login.command("INFO"))...)
	if err != nil {
		return err
	}
	var infoErr error
	if done.Info, infoErr = n.readInfo(replies[len(commands)]); infoErr != nil {
		done.Err = infoErr
		return nil
	}
	done.Err = nil
	var results []resp.Value
	if atomically {
		if replies[0].Err() != nil {
			n.deny("MULTI") // the parts ran one by one
		} else {
			exec := replies[len(commands)-1]
			if exec.Err() != nil && slices.ContainsFunc(replies, isOutOfMemory) {
				// A full node queues nothing before Redis 7.4, but runs these commands.
				// They go in one write, so other clients rarely get between them.
				return n.run(parts, false, done)
			}
			results, done.Err = exec.Items, exec.Err()
		}
		replies = replies[1:]
	}
	for i, p := range parts {
		err := replies[i].Err()
		if err == nil && i < len(results) {
			err = results[i].Err()
		}
		if err != nil {
			n.refused(p, err, done)
		}
	}
	return nil
}

func isOutOfMemory(reply resp.Value) bool { return respclient.HasCode(reply.Err(), "OOM") }

func (n *Node) refused(p part, err error, done *wire.OrderResult) {
	denied := respclient.HasCode(err, "NOPERM", "ERR unknown", "ERR Unknown") ||
		p.name == "CLIENT PAUSE" && respclient.HasCode(err, "ERR syntax", "ERR wrong number") // before Redis 6.2
	if denied {
		n.deny(p.name)
		err = n.session.login.refusal(p.name, err)
	}
	switch {
	case p.without == "" && respclient.HasCode(err, "STALE"):
		done.Err = fmt.Errorf("%w: %v", failover.ErrStale, err)
	case p.without == "":
		done.Err = err
	case denied && p.name != unpauseName:
		done.Caveat = fmt.Sprintf("%s: %v", p.without, err)
	}
}

func (n *Node) deny(name string) {
	if n.denied == nil {
		n.denied = make(map[string]bool)
	}
	n.denied[name] = true
}

// refusal names the user and the command, which the node's own error may not.
func (l *Login) refusal(command string, err error) error {
	reply, _, _ := strings.Cut(err.Error(), ", with args")
	return fmt.Errorf("%w: user %s may not run %s (%s)", failover.ErrDenied, cmp.Or(l.User, "default"), command, reply)
}

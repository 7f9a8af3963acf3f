package replication

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// hello is what a replica says of itself before it asks for the stream.
type hello struct {
	host         string
	port         int
	eofFraming   bool // it can read a snapshot whose size is not known beforehand
	psync2       bool
	snapshotOnly bool
	shard        string // empty outside cluster mode
	supervision.Credentials
	// told is the answer to its Credentials.
	told supervision.Source
	wish supervision.Wish
}

// A supervision.Source on the wire: the first part answers the option picket,
// and the second historyOption. "-" stands for an id that is not known.
const (
	sourceFormat  = "PICKET %d %t"
	historyFormat = "HISTORY %s %s %d %d %s"
	historyOption = "picket-history"
	wishOption    = "picket-full-sync"
)

func formatHistory(s supervision.Source) string {
	return fmt.Sprintf(historyFormat, s.History.ID, cmp.Or(s.History.Parent, "-"), s.History.Fork,
		s.Record.Epoch, cmp.Or(s.Record.Chain.Current().ID, "-"))
}

// parseHistory leaves s as it is if the source does not know the option.
func parseHistory(reply string, s *supervision.Source) {
	var h protocol.History
	var epoch uint64
	var recorded string
	if _, err := fmt.Sscanf(reply, "+"+historyFormat, &h.ID, &h.Parent, &h.Fork, &epoch, &recorded); err != nil {
		return
	}
	h.Parent = strings.TrimPrefix(h.Parent, "-")
	s.History = h
	if recorded != "-" {
		s.Record = protocol.Record{Epoch: epoch, Chain: protocol.Chain{{ID: recorded}}}
	}
}

// ReplConf is the REPLCONF command, as a replica sends it before PSYNC.
func (r *Replicator) ReplConf(s *command.Session, args [][]byte) error {
	if len(args)%2 == 0 {
		return errSyntax
	}
	h, reply := &clientOf(s).hello, "OK"
	for pair := range slices.Chunk(resp.Strings(args[1:]), 2) {
		switch value := pair[1]; strings.ToLower(pair[0]) {
		case "listening-port":
			port, ok := resp.ParseInt(value)
			if !ok || port < 0 || port > math.MaxUint16 {
				return errInteger
			}
			h.port = int(port)
		case "ip-address":
			if err := checkHost(value); err != nil {
				return errors.New("ERR REPLCONF ip-address: " + err.Error())
			}
			h.host = value
		case "capa":
			h.eofFraming = h.eofFraming || strings.EqualFold(value, "eof")
			h.psync2 = h.psync2 || strings.EqualFold(value, "psync2")
		case "rdb-only":
			h.snapshotOnly = value == "1"
		case shardOption:
			h.shard = value
			if value != r.node.State().Shard {
				return r.errWrongShard()
			}
		case "picket":
			credentials, err := supervision.ParseCredentials(value)
			if err != nil {
				return errors.New("ERR REPLCONF picket: " + err.Error())
			}
			h.Credentials, h.told = credentials, r.node.Answer(credentials)
			reply = fmt.Sprintf(sourceFormat, h.told.Offset, h.told.Assured)
		case historyOption:
			reply = formatHistory(r.node.Answer(h.Credentials))
		case wishOption:
			h.wish = supervision.Wish(value)
		case "ack", "getack":
			return nil // meaningless outside a link, and never answered
		default:
			return fmt.Errorf("ERR Unrecognized REPLCONF option: %.100s", pair[0])
		}
	}
	s.Status(reply)
	return nil
}

// Sync is PSYNC id offset, and the older SYNC.
func (r *Replicator) Sync(s *command.Session, args [][]byte) error {
	c := clientOf(s)
	rep := &replica{
		hello: c.hello, conn: s.Conn, legacy: len(args) == 1, synced: make(chan struct{}),
		state: awaitingSnapshot, acked: nothingAcked, ackedAt: time.Now(),
	}
	id, offset := "?", int64(0)
	if !rep.legacy {
		next, ok := resp.ParseInt(args[2])
		if !ok {
			return errInteger
		}
		if len(args) > 3 {
			return errors.New("ERR PSYNC FAILOVER is not supported; use a sentinel's switchover")
		}
		id, offset = string(args[1]), next-1
	}
	if err := r.refuseReplica(&rep.hello); err != nil {
		return err
	}
	if r.stream.includes(id, offset) {
		rep.cursor = r.stream.log.Open(offset)
	}
	if rep.cursor != nil {
		r.syncs.Partial++
		rep.state = online
		if rep.psync2 {
			s.Status("CONTINUE " + r.stream.id)
		} else {
			s.Status("CONTINUE")
		}
	} else {
		if err := r.node.RefuseFullSync(rep.Credentials, rep.wish); err != nil {
			return tryAgain(err)
		}
		r.syncs.Full++
		if id != "?" {
			r.syncs.PartialRefused++
		}
		r.startStream()
	}
	if rep.host == "" {
		rep.host = hostOf(s.Conn.RemoteAddr())
	}
	c.replica, r.replicas = rep, append(r.replicas, rep)
	r.countAttached()
	r.Log.Info("a replica attached", "replica", rep.name(), "full_sync", rep.cursor == nil)
	s.Conn.SetKind(server.KindReplica)
	s.Conn.Takeover(func(socket net.Conn) { r.serve(rep, socket) })
	return nil
}

func hostOf(addr net.Addr) string {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.IP.String()
	}
	return "?"
}

// refuseReplica keeps a replica from a source that could set it back.
func (r *Replicator) refuseReplica(peer *hello) error {
	if r.ctx.Err() != nil {
		return tryAgain(errors.New("this node is shutting down"))
	}
	if peer.shard != "" && peer.shard != r.node.State().Shard {
		return r.errWrongShard()
	}
	if err := r.node.RefuseReplica(peer.Credentials, peer.wish, peer.told, r.linkUp()); err != nil {
		return tryAgain(err)
	}
	return nil
}

// tryAgain gives the code that makes Redis repeat PSYNC, where another would make it try SYNC.
func tryAgain(cause error) error { return fmt.Errorf("NOMASTERLINK %w", cause) }

func (h *hello) name() string { return net.JoinHostPort(h.host, strconv.Itoa(h.port)) }

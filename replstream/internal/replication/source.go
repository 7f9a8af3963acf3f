package replication

import (
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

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
	credentials
	// assured is what it was told in return: see assures.
	assured bool
}

// credentials are the part of a hello that only Picket nodes give.
type credentials struct {
	nodeID    string
	epoch     int64
	markEpoch int64 // of the last mark that it has seen
	quorum    bool
	empty     bool // it has nothing to lose in a full sync
}

const credentialsFormat = "1 %s %d %d %t %t"

func (c credentials) String() string {
	return fmt.Sprintf(credentialsFormat, c.nodeID, c.epoch, c.markEpoch, c.quorum, c.empty)
}

func parseCredentials(text string) (c credentials, err error) {
	_, err = fmt.Sscanf(text, credentialsFormat, &c.nodeID, &c.epoch, &c.markEpoch, &c.quorum, &c.empty)
	if err != nil || !supervision.IsID(c.nodeID) {
		return credentials{}, errors.New("ERR REPLCONF picket: unknown version or malformed value")
	}
	return c, nil
}

// standingFormat answers credentials with the source's offset and assurance.
const standingFormat = "PICKET %d %t"

// assures reports whether catching up with this node gives a replica all that
// it can ever have acknowledged.
func (r *Replicator) assures(peer credentials) bool {
	return r.intact && r.IsPrimary() && !r.behind(peer)
}

// behind reports whether a later primary than the author of this node's data
// may have had the replica's acknowledgements.
func (r *Replicator) behind(peer credentials) bool {
	return peer.quorum && peer.markEpoch > r.stream.mark.Epoch && !r.leading()
}

// ReplConf is the REPLCONF command, as a replica sends it before PSYNC.
func (r *Replicator) ReplConf(s *command.Session, args [][]byte) (err error) {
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
			if h.shard = value; value != r.state.Shard {
				return r.errWrongShard()
			}
		case "picket":
			if h.credentials, err = parseCredentials(value); err != nil {
				return err
			}
			h.assured = r.assures(h.credentials)
			reply = fmt.Sprintf(standingFormat, r.stream.offset(), h.assured)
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
		if err := r.refuseFullSync(rep.credentials); err != nil {
			return err
		}
		if r.syncs.Full++; id != "?" {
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

// refuseReplica keeps a replica from a source that could set it back. The code
// NOMASTERLINK makes Redis try again, where another would make it try SYNC.
func (r *Replicator) refuseReplica(peer *hello) error {
	switch {
	case r.ctx.Err() != nil:
		return errors.New("NOMASTERLINK this node is shutting down")
	case peer.nodeID == r.state.NodeID:
		return errors.New("NOMASTERLINK the replica has this node's own id: it is this node, or has a copy of its state file")
	case peer.shard != "" && peer.shard != r.state.Shard:
		return r.errWrongShard()
	case !r.IsPrimary() && !r.linkUp():
		return errors.New("NOMASTERLINK Can't SYNC while not connected with my master")
	case peer.quorum && peer.epoch > r.state.Epoch:
		return fmt.Errorf("NOMASTERLINK this node is in epoch %d, and the replica has seen epoch %d", r.state.Epoch, peer.epoch)
	case !peer.empty && r.behind(peer.credentials):
		return fmt.Errorf("NOMASTERLINK this node has data of epoch %d, and the replica of epoch %d", r.stream.mark.Epoch, peer.markEpoch)
	case peer.nodeID != "" && peer.assured != r.assures(peer.credentials):
		return errors.New("NOMASTERLINK this node was reconfigured during the handshake")
	}
	return nil
}

// refuseFullSync keeps a node that may have lost data from wiping its replicas.
func (r *Replicator) refuseFullSync(peer credentials) error {
	switch {
	case peer.empty:
	case !r.intact:
		return errors.New("NOMASTERLINK this node may have lost data, so it gives a full sync only to empty replicas")
	case r.cfg.Supervised && r.term != nil && r.term.unconfirmed:
		return errors.New("NOMASTERLINK until its first lease this primary gives a full sync only to empty replicas")
	}
	return nil
}

func (h *hello) name() string { return net.JoinHostPort(h.host, strconv.Itoa(h.port)) }

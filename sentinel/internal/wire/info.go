package wire

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
)

const (
	defaultPriority = 100
	maxReplicas     = 1024
	maxLinkAge      = 100 * 365 * 24 * 60 * 60 // seconds; keeps a Duration from overflowing
)

var errNotANode = errors.New("its INFO names no role: it is not a data node")

// Info is a node's reply to INFO.
type Info struct {
	Report failover.Report
	Text   string
	// Announced is false for a replica that asks to be hidden from clients.
	Announced bool
	// FullSyncs counts the full syncs that the node has served.
	FullSyncs int64
	// Acked is the offset that each of its replicas has acknowledged.
	Acked map[string]int64
	// LeaseMs is what remains of a Picket primary's lease.
	LeaseMs int64
	// Shard is the id of a cluster node's shard.
	Shard string
	// LeaseReplicas are those whose promises a primary needs, to go on without sentinels.
	LeaseReplicas []string
	// LeaseBallot names the newest voters that a majority of its grants has named.
	LeaseBallot uint64
	// Record is the copy of the group's record that a Picket node keeps, still encoded.
	Record string
}

// ParseInfo reads a node's reply to INFO. Lines that it does not know are skipped.
func ParseInfo(text string) (*Info, error) {
	info := &Info{Text: text, Announced: true}
	r := &info.Report
	r.Priority, r.LinkDownFor = defaultPriority, -1
	var loadedNothing, appendOnly bool
	var role, host string
	var port int
	var picket failover.Supervision
	replicaOffset := int64(-1)
	for key, value := range resp.InfoFields(text) {
		switch key {
		case "run_id":
			r.RunID = strings.Clone(value)
		case "role":
			role = value
		case "loading":
			r.Loading = value == "1"
		case "uptime_in_seconds":
			r.Uptime = time.Duration(max(min(number(value), maxLinkAge), 0)) * time.Second
		case "shutdown_in_milliseconds":
			r.Stopping = true
		case "rdb_last_load_keys_loaded":
			loadedNothing = value == "0"
		case "aof_enabled":
			appendOnly = value == "1"
		case "sync_full":
			info.FullSyncs = number(value)
		case "master_host":
			host = value
		case "master_port":
			port = int(number(value))
		case "master_link_status":
			r.LinkUp = value == "up"
		case "master_sync_in_progress":
			r.FullSync = value == "1"
		case "master_link_down_since_seconds":
			r.LinkDownFor = time.Duration(max(min(number(value), maxLinkAge), -1)) * time.Second
		case "slave_priority":
			r.Priority = int(number(value))
		case "slave_repl_offset":
			replicaOffset = number(value)
		case "replica_announced":
			info.Announced = value != "0"
		case "master_replid":
			r.Lineage.ID = strings.Clone(value)
		case "master_replid2":
			if strings.Trim(value, "0") != "" {
				r.Lineage.Parent = strings.Clone(value)
			}
		case "master_repl_offset":
			r.Offset = number(value)
		case "second_repl_offset":
			r.Lineage.Fork = max(number(value), 1) - 1
		default:
			switch {
			case numbered(key, "db"):
				keys, _, _ := strings.Cut(strings.TrimPrefix(value, "keys="), ",")
				r.Keys += max(number(keys), 0)
			case numbered(key, "slave") && !resp.IsSnapshotChannel(value):
				addReplica(info, value)
			case strings.HasPrefix(key, protocol.FieldPrefix):
				parseSupervision(info, &picket, key, value)
			}
		}
	}
	if role != "master" && role != "slave" {
		return nil, errNotANode
	}
	r.Primary = role == "master"
	if !r.Primary {
		r.Upstream = JoinAddr(host, port)
		// A replica that restarted from a snapshot has its position only here.
		// One that has never synced reports 1.
		if r.Offset == 0 && replicaOffset > 1 {
			r.Offset = replicaOffset
		}
	}
	r.StartedEmpty = loadedNothing && !appendOnly
	if picket.NodeID != "" {
		picket.Refusing = picket.Refusing && r.Primary
		r.Picket = &picket
	} else {
		// Redis keeps its replication id and offset when a full sync drops its data.
		r.NoPosition = !r.Primary && !r.LinkUp && replicaOffset == 1
	}
	return info, nil
}

func parseSupervision(info *Info, s *failover.Supervision, key, value string) {
	switch key {
	case protocol.FieldNodeID:
		s.NodeID = strings.Clone(value)
	case protocol.FieldShardID:
		info.Shard = strings.Clone(value)
	case protocol.FieldEpoch:
		s.Epoch = uint64(max(number(value), 0))
	case protocol.FieldDataEpoch:
		s.DataEpoch = uint64(max(number(value), 0))
	case protocol.FieldFenced:
		s.Fenced = value == "1"
	case protocol.FieldIntact:
		s.Intact = value == "1"
	case protocol.FieldSupervised:
		s.Leased = value == "1"
	case protocol.FieldLeaseMs:
		info.LeaseMs = number(value)
	case protocol.FieldPromiseMs:
		s.Promise = time.Duration(max(min(number(value), time.Minute.Milliseconds()), 0)) * time.Millisecond
	case protocol.FieldWritable:
		s.Refusing = value == "0"
	case protocol.FieldProtocol:
		s.Protocol = int(number(value))
	case protocol.FieldAuthor:
		s.Author = value == "1"
	case protocol.FieldStopping:
		info.Report.Stopping = value == "1"
	case protocol.FieldLeaseReplicas:
		info.LeaseReplicas = list(value)
	case protocol.FieldLeaseBallot:
		info.LeaseBallot = uint64(max(number(value), 0))
	case protocol.FieldBranches:
		s.Branches = protocol.ParseChain(strings.Clone(value))
	case protocol.FieldRecord:
		info.Record = value
	case protocol.FieldMembers:
		s.Members = list(value)
	case protocol.FieldPreviousMembers:
		s.PreviousMembers = list(value)
	}
}

func addReplica(info *Info, fields string) {
	var host string
	var port, offset int64
	for field := range strings.SplitSeq(fields, ",") {
		switch key, value, _ := strings.Cut(field, "="); key {
		case "ip":
			host = value
		case "port":
			port = number(value)
		case "offset":
			offset = number(value)
		}
	}
	if addr := JoinAddr(host, int(port)); ValidAddr(addr) && len(info.Report.Replicas) < maxReplicas {
		info.Report.Replicas = append(info.Report.Replicas, addr)
		if info.Acked == nil {
			info.Acked = make(map[string]int64)
		}
		info.Acked[addr] = offset
	}
}

func numbered(key, prefix string) bool {
	digits, ok := strings.CutPrefix(key, prefix)
	return ok && digits != "" && strings.Trim(digits, "0123456789") == ""
}

func number(s string) int64 {
	n, _ := strconv.ParseInt(s, 10, 64)
	return n
}

func list(s string) []string { return protocol.List(strings.Clone(s)) }

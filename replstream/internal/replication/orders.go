package replication

import (
	"errors"
	"math"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is the PICKET command: docs/internals/supervision-protocol.md.

const (
	// firstLeaseWait is how long a new primary holds writes that it would refuse.
	// It covers the synced writes that its lease and its replicas wait for, on slow disks too.
	firstLeaseWait = 2 * time.Second
	maxSentinelID  = 64
	maxNamesBytes  = 64 << 10
)

var (
	errSyntax  = errors.New(server.SyntaxError)
	errInteger = errors.New(server.NotIntegerError)
)

// naturals parses arguments that must be integers from 0 up.
func naturals(args ...[]byte) ([]int64, error) {
	numbers := make([]int64, len(args))
	for i, arg := range args {
		var ok bool
		if numbers[i], ok = resp.ParseInt(arg); !ok || numbers[i] < 0 {
			return nil, errInteger
		}
	}
	return numbers, nil
}

// readOrder reads the epoch and step of an order, and refuses an outdated one.
func (r *Replicator) readOrder(args [][]byte) (supervision.Order, error) {
	n, err := naturals(args[2], args[3])
	if err != nil || n[1] > protocol.RepairStep {
		return supervision.Order{}, errInteger
	}
	order := supervision.Order{Epoch: n[0], Step: n[1]}
	return order, r.node.CheckOrder(order)
}

// Fence is PICKET FENCE epoch step.
func (r *Replicator) Fence(s *command.Session, args [][]byte) error {
	order, err := r.readOrder(args)
	if err != nil {
		return err
	}
	wasFenced := r.node.Fenced()
	if err := r.node.Fence(order); err != nil {
		return err
	}
	r.dropLink()
	r.releaseWrites()
	r.syncEngine()
	if r.IsPrimary() && r.node.ReadRefusal() != "" {
		r.Engine.PauseReads() // in a switchover, clients wait for its end as they do on Redis
	}
	if !wasFenced {
		r.Log.Info("fenced by a sentinel", "epoch", order.Epoch, "offset", r.stream.offset())
	}
	s.OK()
	return nil
}

// Follow is PICKET FOLLOW epoch step host port [history].
func (r *Replicator) Follow(s *command.Session, args [][]byte) error {
	order, err := r.readOrder(args)
	if err != nil {
		return err
	}
	primary, err := parseAddress(string(args[4]), string(args[5]))
	if err != nil || primary == (Address{}) {
		return errors.New("ERR FOLLOW needs the host and port of a primary")
	}
	var history string
	if len(args) > 6 {
		history = string(args[6])
	}
	if len(args) > 7 || (history != "" && !supervision.IsID(history)) {
		return errSyntax
	}
	if err := r.node.Follow(time.Now(), order, history); err != nil {
		return err
	}
	if !r.following(primary) {
		wasPrimary := r.IsPrimary()
		r.becomeReplica(primary)
		r.finishOrder(s, wasPrimary)
	}
	s.OK()
	return nil
}

// Promote is PICKET PROMOTE epoch step [HOLD|FORCE|MEMBERS id ...].
func (r *Replicator) Promote(s *command.Session, args [][]byte) error {
	how := supervision.Lead
	var members []string
	switch {
	case len(args) == 5 && resp.IsWord(args[4], "hold"):
		how = supervision.Hold
	case len(args) == 5 && resp.IsWord(args[4], "force"):
		how = supervision.Force
	case len(args) > 5 && resp.IsWord(args[4], "members"):
		members = resp.Strings(args[5:])
	case len(args) > 4:
		return errSyntax
	}
	order, err := r.readOrder(args)
	if err != nil {
		return err
	}
	wasReplica := !r.IsPrimary()
	opened, err := r.node.Promote(time.Now(), order, how, members...)
	if err != nil {
		return err
	}
	if opened && !r.writable() {
		r.term.awaitingFirstLease = true
		r.Engine.HoldWrites(time.Now().Add(firstLeaseWait))
	}
	r.syncEngine()
	r.finishOrder(s, wasReplica)
	s.OK()
	return nil
}

// writable reports whether a primary has the lease and the replicas to write.
func (r *Replicator) writable() bool {
	return r.node.LeaseRefusal(time.Now()) == "" && r.node.QuorumRefusal() == ""
}

// releaseIfWritable ends the wait that Promote began, once its causes are gone.
func (r *Replicator) releaseIfWritable() {
	if r.term != nil && r.term.awaitingFirstLease && r.writable() {
		r.term.awaitingFirstLease = false
		r.releaseWrites()
	}
}

func (r *Replicator) releaseWrites() {
	if r.node.Running() {
		r.Engine.HoldWrites(time.Time{})
	}
}

// finishOrder does what a sentinel asks of stock Redis in further commands.
func (r *Replicator) finishOrder(s *command.Session, roleChanged bool) {
	if roleChanged {
		r.Server.KillClients(s.Conn, server.KindNormal, server.KindPubSub)
	}
	r.Engine.Unpause()
	r.Reconfigured()
}

// Lease is PICKET LEASE sentinel-id config-epoch voters replicas token ms.
func (r *Replicator) Lease(s *command.Session, args [][]byte) error {
	n, err := naturals(args[3:]...)
	if err != nil {
		return err
	}
	epoch, voters, replicas, token, ms := n[0], n[1], n[2], n[3], n[4]
	if voters < 1 || voters > math.MaxInt16 || replicas > math.MaxInt16 || ms > supervision.MaxLeaseMs || len(args[2]) > maxSentinelID {
		return errInteger
	}
	r.vouch(s, epoch, supervision.Grant{
		Sentinel: string(args[2]), Voters: int(voters), Replicas: int(replicas),
		Token: token, Length: time.Duration(ms) * time.Millisecond,
	})
	return nil
}

// Grant is PICKET GRANT identity node-id voters replicas config-epoch token ms.
func (r *Replicator) Grant(s *command.Session, args [][]byte) error {
	n, err := naturals(args[6:]...)
	if err != nil || n[2] > supervision.MaxLeaseMs || len(args[2]) > maxSentinelID || len(args[5]) > maxNamesBytes {
		return errInteger
	}
	voters, err := protocol.ParseVoters(string(args[4]))
	if err != nil {
		return errors.New("ERR " + err.Error())
	}
	r.vouch(s, n[0], supervision.Grant{
		Sentinel: string(args[2]), Node: string(args[3]), Electorate: voters, Required: protocol.List(string(args[5])),
		Token: n[1], Length: time.Duration(n[2]) * time.Millisecond,
	})
	return nil
}

func (r *Replicator) vouch(s *command.Session, configEpoch int64, grant supervision.Grant) {
	lengthBefore := r.node.LeaseLength()
	s.Int(r.node.Vouch(time.Now(), configEpoch, grant))
	r.releaseIfWritable()
	if r.node.LeaseLength() != lengthBefore {
		signal(r.retick)
	}
}

// Record is PICKET RECORD record.
func (r *Replicator) Record(s *command.Session, args [][]byte) error {
	if err := r.node.StoreRecord(string(args[2])); err != nil {
		return err
	}
	s.OK()
	return nil
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Members is PICKET MEMBERS epoch [id ...].
func (r *Replicator) Members(s *command.Session, args [][]byte) error {
	n, err := naturals(args[2])
	if err != nil {
		return err
	}
	if err := r.node.SetMembers(n[0], resp.Strings(args[3:])); err != nil {
		return err
	}
	s.OK()
	return nil
}

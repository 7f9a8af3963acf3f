package replication

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is the PICKET command: docs/internals/supervision-protocol.md.

const (
	// firstLeaseWait is how long a new primary holds writes that it would refuse.
	firstLeaseWait = 250 * time.Millisecond
	maxLeaseMs     = math.MaxInt32
	maxSentinelID  = 64
)

var (
	errSyntax   = errors.New(server.SyntaxError)
	errInteger  = errors.New(server.NotIntegerError)
	errStopping = errors.New("TRYAGAIN the node is loading its data or shutting down")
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

// checkOrder reads the epoch and step of an order, and refuses an outdated one.
func (r *Replicator) checkOrder(args [][]byte) (supervision.Order, error) {
	n, err := naturals(args[2], args[3])
	if err != nil || n[1] > supervision.RepairStep {
		return supervision.Order{}, errInteger
	}
	order := supervision.Order{Epoch: n[0], Step: n[1]}
	if order.Before(r.order) {
		return order, fmt.Errorf("STALE %d this node has accepted step %d of that epoch", r.order.Epoch, r.order.Step)
	}
	if r.stopping {
		return order, errStopping
	}
	return order, nil
}

// accept records an order before it takes effect, with the mark that it brings.
func (r *Replicator) accept(order supervision.Order, fenced bool, mark supervision.Mark) error {
	if order.Epoch != r.state.Epoch || fenced != r.state.Fenced || !mark.Equal(r.state.Mark) {
		err := r.remember(func(s *supervision.State) { s.Epoch, s.Fenced, s.Mark = order.Epoch, fenced, mark })
		if err != nil {
			return errors.New("ERR " + err.Error())
		}
	}
	r.order = order
	return nil
}

// Fence is PICKET FENCE epoch step.
func (r *Replicator) Fence(s *command.Session, args [][]byte) error {
	order, err := r.checkOrder(args)
	if err != nil {
		return err
	}
	if r.term != nil {
		r.appendWantedBarrier() // the last chance for the reads that are held
	}
	wasFenced := r.state.Fenced
	if err := r.accept(order, true, r.state.Mark); err != nil {
		return err
	}
	r.dropLink()
	r.releaseWrites()
	r.syncEngine()
	if !wasFenced {
		r.Log.Info("fenced by a sentinel", "epoch", order.Epoch, "offset", r.stream.offset())
	}
	s.OK()
	return nil
}

// Follow is PICKET FOLLOW epoch step host port.
func (r *Replicator) Follow(s *command.Session, args [][]byte) error {
	order, err := r.checkOrder(args)
	if err != nil {
		return err
	}
	primary, err := parseAddress(string(args[4]), string(args[5]))
	if err != nil || primary == (Address{}) {
		return errors.New("ERR FOLLOW needs the host and port of a primary")
	}
	if err := r.accept(order, false, r.state.Mark); err != nil {
		// Stepping down is safe without a disk: the new primary counts this node
		// only from its mark on, and that is not acknowledged until it is stored.
		r.Log.Warn("following although a restart will forget the order", "error", err)
		r.order, r.state.Epoch, r.state.Fenced = order, order.Epoch, false
	}
	if !r.following(primary) {
		wasPrimary := r.IsPrimary()
		r.becomeReplica(primary)
		r.finishOrder(s, wasPrimary)
	}
	s.OK()
	return nil
}

// Promote is PICKET PROMOTE epoch step [HOLD|FORCE].
func (r *Replicator) Promote(s *command.Session, args [][]byte) error {
	hold := len(args) == 5 && resp.IsWord(args[4], "hold")
	force := len(args) == 5 && resp.IsWord(args[4], "force")
	if len(args) > 4 && !hold && !force {
		return errSyntax
	}
	order, err := r.checkOrder(args)
	if err != nil {
		return err
	}
	mark := r.state.Mark
	repeated := r.leading() && order.Epoch == r.state.Epoch && !(force && mark.Quorum())
	opens, marks := !hold && !repeated, mark.Quorum()
	switch {
	case !opens || !marks:
	case force:
		mark = supervision.Mark{Epoch: order.Epoch}
	case order.Epoch <= mark.Epoch && (r.term == nil || !r.term.author):
		// Replicas may hold entries of that epoch which this node has lost.
		return fmt.Errorf("STALE %d that epoch has had a primary; this node needs a higher one to lead", r.state.Epoch)
	default:
		mark = r.currentMark()
		mark.Epoch = order.Epoch
	}
	if r.term != nil {
		r.appendWantedBarrier()
	}
	if err := r.accept(order, hold, mark); err != nil {
		return err
	}
	wasReplica := !r.IsPrimary()
	if wasReplica {
		r.becomePrimary()
	}
	r.term.unconfirmed = false
	if opens {
		r.lead(mark, marks)
	}
	r.syncEngine()
	r.finishOrder(s, wasReplica)
	s.OK()
	return nil
}

// currentMark returns the mark whose node set governs this node: that of its
// data, or the one it remembers if it has lost data.
func (r *Replicator) currentMark() supervision.Mark {
	if r.intact && r.stream.mark.Quorum() {
		return r.stream.mark
	}
	return r.state.Mark
}

// lead opens a primary for writes in a new epoch.
func (r *Replicator) lead(mark supervision.Mark, marks bool) {
	r.intact = true
	r.term.lease, r.term.author = newLease(), true
	for _, rep := range slices.Clone(r.replicas) {
		if rep.nodeID != "" && !rep.assured {
			r.drop(rep, "it must learn that this node's data is now the group's")
		}
	}
	if marks || r.stream.mark.Quorum() {
		r.appendMark(mark)
	}
	if r.leaseRefusal() != "" || r.quorumRefusal() != "" {
		r.term.awaitingFirstLease = true
		r.Engine.HoldWrites(time.Now().Add(firstLeaseWait))
	}
}

// releaseIfWritable ends the wait that lead began, once its causes are gone.
func (r *Replicator) releaseIfWritable() {
	if r.term != nil && r.term.awaitingFirstLease && r.leaseRefusal() == "" && r.quorumRefusal() == "" {
		r.term.awaitingFirstLease = false
		r.releaseWrites()
	}
}

func (r *Replicator) releaseWrites() {
	if !r.stopping {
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
	if voters < 1 || voters > math.MaxInt16 || replicas > math.MaxInt16 || ms > maxLeaseMs || len(args[2]) > maxSentinelID {
		return errInteger
	}
	now := time.Now()
	if r.term == nil {
		s.Int(newLease().Token(now)) // well-formed, and worth nothing
		return nil
	}
	lease := r.term.lease
	if before := lease.Length(); epoch >= r.state.Epoch {
		lease.Vouch(now, supervision.Grant{
			Sentinel: string(args[2]), Voters: int(voters), Replicas: int(replicas),
			Token: token, Length: time.Duration(ms) * time.Millisecond,
		})
		r.term.unconfirmed = r.term.unconfirmed && lease.Length() == 0
		r.releaseIfWritable()
		if lease.Length() != before {
			signal(r.retick)
		}
	}
	s.Int(lease.Token(now))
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
	members, err := supervision.NodeSet(resp.Strings(args[3:]))
	mark := r.stream.mark
	switch {
	case err != nil:
		return errors.New("ERR " + err.Error())
	case n[0] < r.state.Epoch:
		return fmt.Errorf("STALE %d the node set can be changed only in the node's own epoch", r.state.Epoch)
	case n[0] > r.state.Epoch:
		return fmt.Errorf("ERR this node is in epoch %d; promote it to epoch %d first", r.state.Epoch, n[0])
	case !r.leading():
		return errors.New("ERR only a primary that is not fenced can change the node set")
	case mark.Changing() || mark.Quorum() && r.term.committed < r.term.markEnd:
		return errors.New("TRYAGAIN the last change of epoch or node set is not committed yet")
	case !slices.Equal(members, mark.Members):
		if err := r.changeMark(mark.ChangeTo(r.state.Epoch, members, r.state.NodeID)); err != nil {
			return errors.New("ERR " + err.Error())
		}
		r.term.author = true
	}
	s.OK()
	return nil
}

package replication

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

const (
	ackPeriod = time.Second
	// maxApplyBatch bounds how long the replica's own clients wait for the lock.
	maxApplyBatch = 512
)

// follower is the receiving end of one connection to a primary.
type follower struct {
	*Replicator
	link   *link
	socket *watchedSocket
	in     *bufio.Reader
	// source is how a Picket primary stood when the connection began.
	source supervision.Source

	applier *command.Applier
	// transaction holds the bytes from MULTI on, which count only once applied.
	transaction []byte
	ackWanted   bool
	promise     supervision.Heartbeat
	// safe is the offset that may be acknowledged; -1 until there is one.
	safe atomic.Int64
}

// follow asks for the stream and applies it until something fails.
func (f *follower) follow(q request) error {
	start, err := f.requestStream(q)
	if err != nil {
		return err
	}
	f.safe.Store(-1)
	stop := make(chan struct{})
	defer close(stop)
	f.jobs.Go(func() { f.ackPeriodically(stop) })

	f.applier = f.Engine.NewApplier()
	defer func() {
		f.Engine.Lock()
		defer f.Engine.Unlock()
		f.applier.Discard()
	}()
	if start.full {
		err = f.fullSync(start)
	} else {
		err = f.withLink(f.link, func() error { f.resume(start.id); return nil })
	}
	if err != nil {
		return err
	}
	// The primary has enforced its own limits on what it sends.
	in := resp.NewReader(f.in, resp.Limits{MaxBulkBytes: math.MaxInt / 4, MaxRequestBytes: math.MaxInt / 2})
	f.ackWanted = true
	for batch := []resp.Command(nil); err == nil; {
		if err = f.applyBatch(batch); err == nil {
			batch, err = in.ReadBatch(maxApplyBatch)
		}
	}
	return err
}

func (f *follower) resume(id string) {
	if id != f.stream.id {
		f.stream.branch(id)
		f.dropReplicas("they must learn the new replication id")
	}
	f.linkIsUp("resumed the primary's stream")
}

func (f *follower) linkIsUp(message string) {
	f.applier.SetDB(f.stream.db)
	f.link.enter(linkConnected)
	f.link.problem = ""
	f.node.Linked()
	f.Log.Info(message, "primary", f.link.primary.String(), "offset", f.stream.offset())
}

// fullSync loads a snapshot beside the old data, which serves until the new is
// complete and checked.
func (f *follower) fullSync(start syncReply) error {
	if err := f.withLink(f.link, func() error { f.link.enter(linkSyncing); return nil }); err != nil {
		return err
	}
	if err := f.prepareOverwrite(start); err != nil {
		return err
	}
	data, position, err := f.receiveSnapshot()
	if err != nil {
		return fmt.Errorf("full sync: %w", err)
	}
	err = f.withLink(f.link, func() error {
		next, entry, err := f.streamAt(start.id, start.offset, position)
		if err != nil {
			return err
		}
		if err := f.node.AcceptSnapshot(f.source, entry); err != nil {
			return err
		}
		f.dropReplicas("this node's own data is being replaced")
		if inCluster := f.node.State().Shard != ""; !inCluster { // a cluster sends messages over its bus
			f.Server.KillProxiedSubscribers()
		}
		f.Engine.Install(data)
		f.stream = next
		f.Disk.Replaced()
		f.linkIsUp("loaded a full sync")
		return nil
	})
	if err != nil {
		data.Release()
	}
	return err
}

func (f *follower) receiveSnapshot() (*command.Dataset, persistence.Position, error) {
	header, err := f.readLine()
	if err != nil {
		return nil, nil, err
	}
	delimiter, delimited := strings.CutPrefix(header, "$EOF:")
	size, sized := resp.ParseInt(strings.TrimPrefix(header, "$"))
	delimited = delimited && len(delimiter) == 40
	sized = sized && header[0] == '$'
	if !delimited && !sized {
		return nil, nil, fmt.Errorf("the primary sent %.100q instead of a snapshot", header)
	}
	snapshot := rdb.NewReader(f.in)
	data, err := f.Engine.Load(snapshot, true)
	if err != nil {
		return nil, nil, err
	}
	if delimited {
		end := make([]byte, len(delimiter))
		if _, err = io.ReadFull(f.in, end); err == nil && string(end) != delimiter {
			err = errors.New("the snapshot is not followed by its delimiter")
		}
	} else if snapshot.Offset() != size {
		err = fmt.Errorf("the snapshot has %d bytes, not the %d announced", snapshot.Offset(), size)
	}
	if err != nil {
		data.Release()
		return nil, nil, err
	}
	return data, snapshot.Aux(), nil
}

// applyBatch applies commands, makes them as durable as this node keeps its
// data, and acknowledges them if the primary is waiting for that.
func (f *follower) applyBatch(batch []resp.Command) error {
	var offset int64
	var ticket persistence.Ticket
	var intact bool
	err := f.withLink(f.link, func() error {
		f.applier.Prefetch(batch)
		for _, cmd := range batch {
			if err := f.apply(cmd); err != nil {
				return err
			}
		}
		offset, ticket = f.stream.offset(), f.Disk.Ticket()
		f.ackWanted = f.ackWanted || f.node.DataEntry().Quorum()
		intact = f.node.Intact()
		return nil
	})
	if err != nil {
		return err
	}
	// A failing disk holds up the stream; INFO shows its error.
	for ticket.Commit() != nil {
		time.Sleep(tickPeriod)
		if err := f.withLink(f.link, func() error { ticket = f.Disk.Ticket(); return nil }); err != nil {
			return err
		}
	}
	if !intact {
		if err := f.withLink(f.link, func() error { f.node.Replicated(f.source); return nil }); err != nil {
			return err
		}
	}
	f.safe.Store(offset)
	if !f.ackWanted {
		return nil
	}
	ack := []string{"REPLCONF", "ACK", strconv.FormatInt(offset, 10)}
	if f.promise != (supervision.Heartbeat{}) {
		ack = append(ack, "PROMISE", f.promise.String())
	}
	f.ackWanted, f.promise = false, supervision.Heartbeat{}
	return f.send(ack)
}

func (f *follower) apply(cmd resp.Command) (err error) {
	switch name := cmd.Args[0]; {
	case resp.IsWord(name, "ping") && !command.IsEntry(cmd.Args):
		if len(cmd.Args) == 2 {
			err = f.applyMessage(cmd.Args[1])
		}
	case resp.IsWord(name, "replconf"):
		f.ackWanted = true
	default:
		if err = f.applier.Apply(cmd.Args); err != nil {
			f.stream.diverged = true
			err = haltError{fmt.Errorf("cannot apply %.40q at offset %d: %w", name, f.stream.offset(), err)}
		}
	}
	switch {
	case err != nil:
		return err
	case f.applier.InMulti():
		f.transaction = append(f.transaction, cmd.Raw...)
		return nil
	case f.transaction != nil:
		f.stream.append(append(f.transaction, cmd.Raw...))
		f.transaction = nil
	default:
		f.stream.append(cmd.Raw)
	}
	f.stream.db = f.applier.DB()
	return nil
}

// applyMessage acts on one of Picket's own entries.
func (f *follower) applyMessage(message []byte) error {
	if text, ok := bytes.CutPrefix(message, []byte(epochEntryPrefix)); ok {
		entry, err := supervision.ParseEpochEntry(string(text))
		if err != nil {
			return err
		}
		if err := f.node.ApplyEpochEntry(entry); err != nil {
			return err
		}
		f.ackWanted = true
		f.Disk.Touch()
	} else if text, ok := bytes.CutPrefix(message, []byte(heartbeatPrefix)); ok {
		h, err := supervision.ParseHeartbeat(string(text))
		if err != nil {
			return err
		}
		if f.node.ApplyHeartbeat(time.Now(), h) {
			f.promise, f.ackWanted = h, true
		}
	}
	return nil
}

// ackPeriodically shows the primary that this node is alive, even while it is
// loading or waiting for its disk.
func (f *follower) ackPeriodically(stop <-chan struct{}) {
	ticker := time.NewTicker(ackPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
		}
		// A failed write shows up in the reader.
		if offset := f.safe.Load(); offset >= 0 {
			_ = f.send([]string{"REPLCONF", "ACK", strconv.FormatInt(offset, 10)})
		} else {
			_, _ = f.socket.Write([]byte("\n"))
		}
	}
}

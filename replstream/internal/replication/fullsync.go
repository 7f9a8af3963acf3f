package replication

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/picket-ha/picket/replstream/internal/persistence"
)

const (
	keepAlivePeriod = time.Second
	// maxWriteBytes makes a write deadline measure a stall, not a value's size.
	maxWriteBytes = 1 << 20
)

var errNoReceivers = errors.New("every replica has gone")

// fullSync sends one snapshot to one or more replicas.
type fullSync struct {
	members  []*replica
	diskless bool
	complete chan struct{} // signals that there is no need to wait for more
}

// joinFullSync has a replica share a snapshot that has not begun, or starts one.
func (r *Replicator) joinFullSync(rep *replica) {
	diskless := r.cfg.Diskless && rep.eofFraming
	sync := r.gathering
	if sync == nil || !diskless {
		sync = &fullSync{diskless: diskless, complete: make(chan struct{}, 1)}
		var delay time.Duration
		if diskless {
			r.gathering, delay = sync, r.cfg.DisklessDelay
		}
		r.jobs.Go(func() { r.runFullSync(sync, delay) })
	}
	sync.members = append(sync.members, rep)
	if len(sync.members) == r.cfg.DisklessMaxReplicas {
		signal(sync.complete)
	}
}

// runFullSync is called without the lock.
func (r *Replicator) runFullSync(sync *fullSync, delay time.Duration) {
	r.gather(sync, delay)

	r.Engine.Lock()
	if r.gathering == sync {
		r.gathering = nil
	}
	out := r.receivers(sync)
	if len(out.replicas) == 0 {
		r.Engine.Unlock()
		return
	}
	for _, rep := range out.replicas {
		rep.state, rep.cursor = sendingSnapshot, r.stream.log.Open(r.stream.offset())
	}
	r.stream.reselect = true
	snapshot := r.Disk.Snapshot()
	announcement := fmt.Appendf(nil, "+FULLRESYNC %s %d\r\n", r.stream.id, r.stream.offset())
	r.Engine.Unlock()

	began := time.Now()
	out.send(announcement, func(rep *replica) bool { return !rep.legacy })
	var err error
	if sync.diskless {
		err = r.sendDelimited(snapshot, out)
	} else {
		err = r.sendSized(snapshot, out)
	}

	r.Engine.Lock()
	defer r.Engine.Unlock()
	snapshot.Release()
	for _, rep := range out.replicas {
		if err != nil {
			r.drop(rep, "its full sync failed: "+err.Error())
			continue
		}
		r.Log.Info("sent a full sync", "replica", rep.name(), "took", time.Since(began).Round(time.Millisecond))
		r.snapshotSent(rep)
		// After a delimiter the stream waits for the first acknowledgement, or the
		// replica could not see where the snapshot ends.
		if !sync.diskless && !rep.snapshotOnly {
			rep.startFlowing()
		}
	}
}

func (r *Replicator) snapshotSent(rep *replica) {
	rep.state, rep.ackedAt = online, time.Now()
	_ = rep.socket.SetWriteDeadline(time.Time{}) // fails only on a closed socket
	if rep.snapshotOnly {
		r.detach(rep)
		rep.conn.Kill()
	}
	r.countAttached()
}

// gather waits for more replicas, and keeps those that have come from timing out.
func (r *Replicator) gather(sync *fullSync, delay time.Duration) {
	for end := time.Now().Add(delay); time.Now().Before(end); {
		select {
		case <-sync.complete:
			return
		case <-r.ctx.Done():
			return
		case <-time.After(min(keepAlivePeriod, time.Until(end))):
		}
		r.Engine.Lock()
		out := r.receivers(sync)
		r.Engine.Unlock()
		_, _ = out.Write([]byte("\n")) // a replica that has gone is dropped
	}
}

func (r *Replicator) sendDelimited(snapshot *persistence.Snapshot, out *receivers) error {
	delimiter := NewID()
	fmt.Fprintf(out, "$EOF:%s\r\n", delimiter)
	if err := snapshot.Encode(r.ctx, out); err != nil {
		return err
	}
	_, err := io.WriteString(out, delimiter)
	return err
}

// sendSized goes through a file, because this framing begins with the size.
func (r *Replicator) sendSized(snapshot *persistence.Snapshot, out *receivers) error {
	file, err := os.CreateTemp(r.Dir, "sync-*.rdb")
	if err != nil {
		return err
	}
	defer file.Close()
	if err := os.Remove(file.Name()); err != nil { // so that not even a crash leaves it behind
		return err
	}
	encoded := make(chan error, 1)
	go func() { encoded <- snapshot.Encode(r.ctx, file) }()
	for waiting := true; waiting; {
		select {
		case err = <-encoded:
			waiting = false
		case <-time.After(keepAlivePeriod):
			_, _ = out.Write([]byte("\n"))
		}
	}
	if err != nil {
		return err
	}
	size, err := file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "$%d\r\n", size)
	_, err = io.CopyBuffer(out, io.NewSectionReader(file, 0, size), make([]byte, 256<<10))
	return err
}

// receivers writes to several replicas, and goes on without any that fails.
type receivers struct {
	replicas []*replica
	timeout  time.Duration
}

func (r *Replicator) receivers(sync *fullSync) *receivers {
	attached := slices.DeleteFunc(slices.Clone(sync.members), func(rep *replica) bool { return rep.detached })
	return &receivers{attached, r.cfg.Timeout}
}

func (out *receivers) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, maxWriteBytes) {
		out.send(part, func(*replica) bool { return true })
	}
	if len(out.replicas) == 0 {
		return 0, errNoReceivers
	}
	return len(p), nil
}

func (out *receivers) send(p []byte, to func(*replica) bool) {
	out.replicas = slices.DeleteFunc(out.replicas, func(rep *replica) bool {
		if !to(rep) {
			return false
		}
		_ = rep.socket.SetWriteDeadline(time.Now().Add(out.timeout))
		_, err := rep.socket.Write(p)
		if err != nil {
			rep.conn.Kill()
		}
		return err != nil
	})
}

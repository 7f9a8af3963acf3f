package node

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/picket-ha/picket/internal/conffile"
	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/vfs/crashfs"
	"github.com/picket-ha/picket/replstream/internal/persistence"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// dataDir is the node's dir, which must exist on the machine too. Nothing is written there.
const dataDir = "/"

// A rig is a whole node on a disk that can crash. Its data is the string "log",
// to which each write appends.
type rig struct {
	*Node
	t    *testing.T
	addr *net.TCPAddr
	conn *ft.Conn
	ran  func() error // waits for Run
}

// samePort gives every run the port, and so the state file, of the last.
type samePort struct{ net.Listener }

func (samePort) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 6379} }

func listen(t *testing.T) net.Listener {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	ft.Check(t, err)
	return listener
}

// boot returns once the node has loaded its data. The caller must kill it.
func boot(t *testing.T, disk *crashfs.FS, config ...string) (*rig, error) {
	listener := listen(t)
	lines := append([]string{"dir " + dataDir, `save ""`, "repl-diskless-sync yes", "repl-diskless-sync-delay 0"}, config...)
	lines = append(lines, "repl-ping-replica-period 3600") // so that only the test moves the offset
	n, err := newOn(disk, conffile.Source{Lines: lines}, slog.New(slog.DiscardHandler), samePort{listener})
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	ran := make(chan error, 1)
	go func() { ran <- n.Run(t.Context()) }()
	r := &rig{Node: n, t: t, addr: listener.Addr().(*net.TCPAddr), ran: sync.OnceValue(func() error { return <-ran })}
	r.await("it has loaded", func() bool { return !n.loading || n.life.Err() != nil })
	if n.life.Err() != nil {
		return nil, fmt.Errorf("the node does not start: %w", r.ran())
	}
	return r, nil
}

func (r *rig) kill() {
	r.Abort()
	_ = r.ran()
	r.hangUp()
}

func (r *rig) hangUp() {
	if r.conn != nil {
		r.conn.Close()
		r.conn = nil
	}
}

// do sends commands together, and returns the first error.
func (r *rig) do(commands ...string) error {
	if r.conn == nil {
		conn, err := new(net.Dialer).DialContext(r.t.Context(), "tcp", r.addr.String())
		ft.Check(r.t, err)
		r.conn = ft.NewConn(conn)
	}
	batch := make([][]any, len(commands))
	for i, command := range commands {
		for word := range strings.FieldsSeq(command) {
			batch[i] = append(batch[i], word)
		}
	}
	err := r.conn.Batch(batch...)
	if err != nil {
		r.hangUp()
	}
	return err
}

// insist repeats a command that a failing disk has refused.
func (r *rig) insist(command string) {
	r.t.Helper()
	ft.Eventually(r.t, command, func() error { return r.do(command) })
}

// await checks a condition under the node's lock.
func (r *rig) await(what string, holds func() bool) {
	r.t.Helper()
	ft.Eventually(r.t, what, func() error {
		r.engine.Lock()
		defer r.engine.Unlock()
		if !holds() {
			return errors.New("not yet")
		}
		return nil
	})
}

func (r *rig) status() (replication.Status, persistence.Status) {
	r.engine.Lock()
	defer r.engine.Unlock()
	return r.repl.Status(), r.disk.Status()
}

// mendLog rewrites a failed append-only file, sooner than the node would.
func (r *rig) mendLog() {
	r.t.Helper()
	r.await("the append-only file is sound", func() bool {
		disk := r.disk.Status()
		if disk.AppendErr != nil {
			_ = r.disk.BeginRewrite() // unless one is running
		}
		return disk.AppendErr == nil && !disk.Rewrite.Running && !disk.RewriteScheduled
	})
}

func (r *rig) formQuorum(members ...*rig) {
	r.t.Helper()
	order := "PICKET MEMBERS 0"
	for _, member := range members {
		repl, _ := member.status()
		order += " " + repl.NodeID
	}
	r.insist(order)
	r.await("the quorum has formed", func() bool { return !r.repl.Status().Entry.Changing() })
}

func (r *rig) hostPort() string { return fmt.Sprint(r.addr.IP, " ", r.addr.Port) }

// A copyOfData is the log, and the position that came with it.
type copyOfData struct {
	log    string
	id     string
	offset int64
}

// data reads past the gate, which refuses clients while the node is fenced.
func (r *rig) data() copyOfData {
	r.engine.Lock()
	snapshot := r.disk.Snapshot()
	r.engine.Unlock()
	var encoded bytes.Buffer
	err := snapshot.Encode(r.t.Context(), &encoded)
	r.engine.Lock()
	snapshot.Release()
	r.engine.Unlock()
	ft.Check(r.t, err)
	found, err := readData(&encoded)
	ft.Check(r.t, err)
	return found
}

func readData(in io.Reader) (found copyOfData, err error) {
	snapshot, values := rdb.NewReader(in), map[string]string{}
	for entry, err := snapshot.Next(); !errors.Is(err, io.EOF); entry, err = snapshot.Next() {
		if err != nil {
			return found, err
		}
		values[string(entry.Key)] = string(entry.String)
	}
	if values["log"] != values["twin"] {
		return found, fmt.Errorf("half of a transaction is there: %q and %q", values["log"], values["twin"])
	}
	found.log, found.id = values["log"], snapshot.Aux()["repl-id"]
	found.offset, _ = strconv.ParseInt(snapshot.Aux()["repl-offset"], 10, 64)
	return found, nil
}

package pickettest

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/inproc"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/replstream"
)

// Node is one data node of a fleet. It keeps its address and its files across restarts.
type Node struct {
	name, addr string
	configFile string
	log        *slog.Logger
	// anchor is both ends of a connection to the node's port. While it is open, the
	// system gives that port to nobody else, and still refuses connections to a killed node.
	anchor []net.Conn

	mu     sync.Mutex
	server *replstream.Node
	run    *inproc.Run
}

// Addr returns the node's own address, as host:port.
func (n *Node) Addr() string { return n.addr }

// String returns the node's name in the fleet's log, and its address.
func (n *Node) String() string { return n.name + " at " + n.addr }

func hostPort(addr string) string { return strings.Replace(addr, ":", " ", 1) }

func (f *Fleet) startNodes() error {
	for i := range fleetSize {
		n := &Node{name: fmt.Sprintf("node-%c", 'a'+i)}
		n.log, f.nodes = f.log.logger(n.name), append(f.nodes, n)
		directives := []string{`save ""`, "appendonly yes", "repl-diskless-sync-delay 0"}
		if i > 0 {
			directives = append(directives, "replicaof "+hostPort(f.nodes[0].addr))
		}
		if err := n.create(f.ctx, filepath.Join(f.dir, n.name), append(directives, f.options.nodeDirectives...)); err != nil {
			return fmt.Errorf("starting %s: %w", n.name, err)
		}
		f.group.Nodes = append(f.group.Nodes, n.addr)
	}
	for _, replica := range f.nodes[1:] {
		if err := replica.awaitInfo(f.ctx, "master_link_status:up"); err != nil {
			return err
		}
	}
	return nil
}

// create starts the node for the first time. It has a config file, so that it restarts in its last role.
func (n *Node) create(ctx context.Context, dir string, directives []string) error {
	n.configFile = filepath.Join(dir, "node.conf")
	if err := os.Mkdir(dir, 0o700); err != nil {
		return err
	}
	directives = append(directives, conffile.FormatLine("dir", dir))
	if err := os.WriteFile(n.configFile, []byte(strings.Join(directives, "\n")+"\n"), 0o600); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", host+":0")
	if err != nil {
		return err
	}
	n.addr = listener.Addr().String()
	if err := n.dropAnchor(ctx, listener); err != nil {
		listener.Close()
		return err
	}
	return n.serve(listener)
}

func (n *Node) dropAnchor(ctx context.Context, listener net.Listener) error {
	near, err := respclient.Dialer{Timeout: inproc.Patience}.Dial(ctx, n.addr)
	if err != nil {
		return err
	}
	n.anchor = append(n.anchor, near)
	far, err := listener.Accept()
	if err == nil {
		n.anchor = append(n.anchor, far)
	}
	return err
}

func (n *Node) serve(listener net.Listener) error {
	server, err := replstream.New(replstream.Config{File: n.configFile, Listener: listener, Logger: n.log})
	if err != nil {
		listener.Close()
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.server, n.run = server, inproc.Start(server)
	return nil
}

func (n *Node) restart(ctx context.Context) error {
	var listener net.Listener
	// A process that the test has just forked holds the last listener until it execs.
	err := inproc.Await(ctx, "the port of "+n.name, func(context.Context) (err error) {
		listener, err = net.Listen("tcp", n.addr)
		return err
	})
	if err != nil {
		return err
	}
	if err := n.serve(listener); err != nil {
		return err
	}
	return n.awaitInfo(ctx, "\nloading:0")
}

func (n *Node) awaitInfo(ctx context.Context, line string) error {
	var fatal error
	err := inproc.Await(ctx, n.name+" to start", func(ctx context.Context) error {
		info, err := inproc.Do(ctx, n.addr, "INFO")
		switch {
		case respclient.HasCode(err, "NOAUTH", "NOPERM"):
			fatal = fmt.Errorf("%s wants a login, but its default user must stay open: %w", n.name, err)
		case !n.running():
			fatal = fmt.Errorf("%s has stopped: %v", n.name, n.kill())
		case err == nil && !strings.Contains(info.Str, line):
			return fmt.Errorf("its INFO lacks %q", line)
		default:
			return err
		}
		return nil
	})
	if err != nil {
		return err
	}
	return fatal
}

func (n *Node) running() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.run != nil && !n.run.Ended()
}

// kill returns the error that the node stopped with.
func (n *Node) kill() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.run == nil {
		return nil
	}
	n.server.Abort()
	return n.run.Stop()
}

func (n *Node) close() {
	_ = n.kill() // its files are about to go
	for _, conn := range n.anchor {
		conn.Close()
	}
}

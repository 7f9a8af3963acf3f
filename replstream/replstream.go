// Package replstream is Picket's data node, for use inside another program.
//
// A node speaks the Redis protocol, takes redis.conf's directives, and can be
// the primary or the replica of another node or of Redis. It touches nothing
// that belongs to the whole process, so any number can run side by side; give
// each its own dir, or turn persistence off with `save ""`.
//
// A node with no File, no dir and no persistence keeps its state in memory too,
// and writes nothing to the working directory. Each run is then a new node to
// its sentinels, so give a dir to a member of a quorum that may restart.
package replstream

import (
	"context"
	"io"
	"log/slog"
	"net"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/replstream/internal/node"
)

// Config says how to set up a node. File, Directives and Args are applied in
// that order, on top of Redis's defaults.
type Config struct {
	// File is a redis.conf, or YAML if its name ends in .yaml or .yml. It may
	// be empty.
	File string
	// Directives are lines as they would stand in a redis.conf. With "port 0"
	// and nothing else to listen on, the system picks a port.
	Directives []string
	// Args is a command line of the form --option value.
	Args []string
	// Logger, if set, takes the place of the logfile and loglevel directives.
	Logger *slog.Logger
	// Listener, if set, takes the place of the port directive. Once New has
	// succeeded, the node closes it when it stops.
	Listener net.Listener
}

func (c Config) source() conffile.Source {
	return conffile.Source{File: c.File, Lines: c.Directives, Args: c.Args}
}

// Node is a data node. Its methods are safe for concurrent use.
type Node struct{ node *node.Node }

// New checks the config and opens the node's ports. Clients can connect at once,
// and are served when Run is called. Either Run or Abort must follow.
func New(config Config) (*Node, error) {
	n, err := node.New(config.source(), config.Logger, config.Listener)
	if err != nil {
		return nil, err
	}
	return &Node{n}, nil
}

// Addr returns the address of the plain TCP port or, without one, of the TLS
// port or the Unix socket.
func (n *Node) Addr() net.Addr { return n.node.Addr() }

// Run loads the data and serves until ctx ends, a client sends SHUTDOWN, or
// Abort is called. When ctx ends, the node first lets its replicas catch up and
// saves its data if it is configured to. The error is nil unless loading or
// that save failed. Run may be called once.
func (n *Node) Run(ctx context.Context) error { return n.node.Run(ctx) }

// Abort stops the node as a crash would: connections are cut, and nothing more
// is sent or saved. It returns when the node has stopped.
func (n *Node) Abort() { n.node.Abort() }

// CheckConfig writes the effective config to w, with its secrets hidden, or
// returns what is wrong with it. It opens no port and changes no file.
func CheckConfig(config Config, w io.Writer) error {
	cfg, report, err := node.LoadConfig(config.source())
	if err != nil {
		return err
	}
	return node.Options.Print(w, &cfg, report)
}

package server_test

import (
	"path/filepath"
	"testing"

	"go.uber.org/goleak"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// emptyRole has a few of Redis's commands, over a keyspace that stays empty.
func emptyRole(more ...*server.Command) server.Role {
	t := server.NewTable()
	t.AddShardSubscriptions()
	t.Add(
		&server.Command{
			Name: "get", Arity: 2, Flags: server.ReadOnly | server.Fast, Keys: server.Keys{First: 1}, Categories: acl.String,
			Handler: func(c *server.Conn, _ [][]byte) { c.Null() },
		},
		&server.Command{
			Name: "del", Arity: -2, Flags: server.Write, Keys: server.Keys{First: 1, Last: -1, Access: acl.Write}, Categories: acl.Keyspace,
			Handler: func(c *server.Conn, _ [][]byte) { c.Int(0) },
		},
		&server.Command{Name: "echo", Arity: 2, Handler: func(c *server.Conn, args [][]byte) { c.Bulk(args[1]) }},
		&server.Command{
			Name: "publish", Arity: 3, Flags: server.PubSub | server.Fast, Channels: server.FirstIsChannel,
			Handler: func(c *server.Conn, args [][]byte) { c.Int(int64(c.Server().Publish(args[1], args[2]))) },
		},
		&server.Command{
			Name: "spublish", Arity: 3, Flags: server.PubSub | server.Fast, Channels: server.FirstIsChannel,
			Handler: func(c *server.Conn, args [][]byte) { c.Int(int64(c.Server().PublishShard(args[1], args[2]))) },
		},
	)
	t.Add(more...)
	return server.Role{Commands: t, ReplicationRole: func() string { return "master" }}
}

// Every transcript must hold for redis-server too, which is what makes it right.
func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path)+"/picket", func(t *testing.T) {
			s := servertest.Start(t, emptyRole())
			servertest.Play(t, path, func() *servertest.Client { return servertest.Connect(t, s) })
		})
		t.Run(filepath.Base(path)+"/redis", func(t *testing.T) {
			redis := fleettest.NewLab(t).NewNode(fleettest.Redis, "redis").Start()
			servertest.Play(t, path, func() *servertest.Client { return servertest.Dial(t, "tcp", redis.Addr()) })
		})
	}
}

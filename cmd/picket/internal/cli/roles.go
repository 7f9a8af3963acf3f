package cli

import (
	"context"
	"io"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/replstream"
	"github.com/picket-ha/picket/sentinel"
)

// role is a kind of server: a sentinel or a node.
type role struct {
	name  string
	run   func(context.Context, conffile.Source) error
	check func(conffile.Source, io.Writer) error
}

var sentinelRole = role{
	name: "sentinel",
	run: func(ctx context.Context, src conffile.Source) error {
		s, err := sentinel.New(sentinel.Config{File: src.File, Args: src.Args})
		if err != nil {
			return err
		}
		return s.Run(ctx)
	},
	check: func(src conffile.Source, w io.Writer) error {
		return sentinel.CheckConfig(sentinel.Config{File: src.File, Args: src.Args}, w)
	},
}

var nodeRole = role{
	name: "node",
	run: func(ctx context.Context, src conffile.Source) error {
		config := replstream.Config{File: src.File, Args: src.Args}
		if src.File == "" {
			config.Directives = []string{"dir ."} // unlike an embedded node, a server always keeps its state file
		}
		n, err := replstream.New(config)
		if err != nil {
			return err
		}
		return n.Run(ctx)
	},
	check: func(src conffile.Source, w io.Writer) error {
		return replstream.CheckConfig(replstream.Config{File: src.File, Args: src.Args}, w)
	},
}

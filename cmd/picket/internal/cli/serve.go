package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
)

func newSentinel() *cobra.Command {
	return withSource(&cobra.Command{
		Use:   "sentinel FILE [--option value ...]",
		Short: "Run a sentinel, which watches primaries and fails them over",
		Long: `Run a sentinel, which watches primaries and fails them over.

FILE is a sentinel.conf, or YAML if its name ends in .yaml or .yml. Any directive can
follow as an option, and overrides the file.`,
		Example: `  picket sentinel /etc/redis/sentinel.conf
  picket sentinel sentinel.yaml --port 26380 --http-port 9121`,
	}, func(cmd *cobra.Command, src conffile.Source) error {
		if src.File == "" {
			return usageError{errors.New("a sentinel needs a config file, beside which it keeps its state: picket sentinel FILE")}
		}
		return serve(cmd.Context(), sentinelRole, src)
	})
}

func newNode() *cobra.Command {
	return withSource(&cobra.Command{
		Use:   "node [FILE] [--option value ...]",
		Short: "Run a data node, a primary or replica that speaks Redis's protocol",
		Long: `Run a data node, a primary or replica that speaks Redis's protocol.

FILE is a redis.conf, or YAML if its name ends in .yaml or .yml. Any directive can
follow as an option, and overrides the file.`,
		Example: `  picket node /etc/redis/redis.conf
  picket node --port 6380 --replicaof 127.0.0.1 6379`,
	}, func(cmd *cobra.Command, src conffile.Source) error {
		return serve(cmd.Context(), nodeRole, src)
	})
}

func serve(ctx context.Context, r role, src conffile.Source) error {
	return daemon.Run(ctx, daemon.Table.Peek(src), func(ctx context.Context) error { return r.run(ctx, src) })
}

// withSource makes cmd take "[FILE] [--option value ...]". The options are directives,
// of any number of values, so cobra's flag parser is left out.
func withSource(cmd *cobra.Command, work func(*cobra.Command, conffile.Source) error) *cobra.Command {
	cmd.DisableFlagParsing = true
	cmd.DisableFlagsInUseLine = true
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		if slices.Contains(args, "--help") || len(args) > 0 && args[0] == "-h" {
			return cmd.Help()
		}
		src, err := parseSource(args)
		if err != nil {
			return err
		}
		return work(cmd, src)
	})
	return cmd
}

// Flags that choose a role, and are no directives.
const (
	sentinelFlag = "--sentinel"
	nodeFlag     = "--node"
)

func parseSource(args []string) (conffile.Source, error) {
	if len(args) > 1 && (args[0] == sentinelFlag || args[0] == nodeFlag) && !strings.HasPrefix(args[1], "--") {
		args = slices.Concat(args[1:2], args[:1], args[2:]) // the flag stood before the file
	}
	if len(args) == 0 || strings.HasPrefix(args[0], "--") {
		return conffile.Source{Args: args}, nil
	}
	file := args[0]
	// The file is read more than once, and a pipe would be empty the second time.
	if info, err := os.Stat(file); file == "-" || err == nil && !info.Mode().IsRegular() && file != os.DevNull {
		return conffile.Source{}, fmt.Errorf("the config must be a regular file, and %s is not", file)
	}
	return conffile.Source{File: file, Args: args[1:]}, nil
}

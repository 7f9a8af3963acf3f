// Package cli is the command line of the picket binary.
package cli

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/version"
)

// Exit codes. Like Redis, Picket exits with 1 on a bad config.
const (
	exitFailure = 1
	exitUsage   = 2
)

// failure marks an error that arose after the command line was understood.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// usageError is a mistake in a command line that cobra does not parse itself.
type usageError struct{ error }

// Main runs a command line, whose first word is the program's name, and returns the
// exit code.
func Main(argv []string, stdout, stderr io.Writer) int {
	logging.Disable() // go-redis would report each refused connection on stderr
	root := newRoot()
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.SetArgs(asPicket(filepath.Base(argv[0]), argv[1:]))
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	if errors.As(err, new(failure)) {
		for line := range strings.SplitSeq(err.Error(), "\n") {
			fmt.Fprintln(stderr, "picket:", line)
		}
		return exitFailure
	}
	fmt.Fprintf(stderr, "picket: %s\nRun '%s --help' for usage.\n", strings.TrimSpace(err.Error()), cmd.CommandPath())
	return exitUsage
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "picket",
		Short: "Keep a Redis-protocol service writable, and its data whole, when machines fail",
		Long: `Picket keeps a Redis-protocol service writable, and its data whole, when machines fail.

It replaces Redis Sentinel with no change to clients, configs or data nodes, and has a
data node of its own. Through a link named redis-sentinel or redis-server, it acts as
that program.`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.AddCommand(newDemo(), newSentinel(), newNode(), newProxy(), newCheckConfig(), newVersion(), newRedisVersion())
	root.AddCommand(newStatus(), newWatch(), newHistory(), newDoctor(), newSwitchover(), newGroup(), newMaintenance())
	return root
}

// action adapts a command's work to cobra, so that Main can tell its errors from
// mistakes in the command line.
func action(work func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := work(cmd, args)
		if err == nil || errors.As(err, new(usageError)) {
			return err
		}
		return failure{err}
	}
}

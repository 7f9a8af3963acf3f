package cli

import (
	"bytes"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/conffile"
)

func newCheckConfig() *cobra.Command {
	return withSource(&cobra.Command{
		Use:   "check-config FILE [--sentinel | --node] [--option value ...]",
		Short: "Check a config, and print what it amounts to with secrets hidden",
		Long: `Check a config, and print what it amounts to with secrets hidden.

FILE is a sentinel.conf, a redis.conf, or the YAML form of either. It is taken for a
sentinel's if it has any sentinel directive, or "sentinel" in its name; --sentinel or
--node settles the matter. Nothing is started, and no file is changed.`,
		Example: `  picket check-config /etc/redis/sentinel.conf
  picket check-config node.yaml --port 6380`,
	}, func(cmd *cobra.Command, src conffile.Source) error {
		if src.File == "" {
			return usageError{errors.New("name the file to check: picket check-config FILE")}
		}
		r := roleOf(src)
		src.Args = slices.DeleteFunc(src.Args, func(arg string) bool { return arg == nodeFlag })
		var effective bytes.Buffer
		if err := r.check(src, &effective); err != nil {
			return err
		}
		cmd.Printf("# A valid config for a %s.\n%s", r.name, effective.Bytes())
		return nil
	})
}

// sentinelMarks are the first words, in a .conf file or in YAML, of what only a sentinel takes.
var sentinelMarks = []string{"sentinel", "groups", "peers"}

func roleOf(src conffile.Source) role {
	switch {
	case slices.Contains(src.Args, nodeFlag):
		return nodeRole
	case slices.Contains(src.Args, sentinelFlag),
		conffile.Mentions(src, sentinelMarks...),
		strings.Contains(strings.ToLower(filepath.Base(src.File)), "sentinel"):
		return sentinelRole
	}
	return nodeRole
}

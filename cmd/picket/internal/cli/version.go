package cli

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/version"
)

func newVersion() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  picket version --json | jq -r .version",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		if !*asJSON {
			cmd.Println(version.String())
			return nil
		}
		return newPrinter(cmd.OutOrStdout()).json(map[string]string{
			"version": version.Version, "commit": version.Commit(), "redis_version": version.Redis,
			"go": runtime.Version(), "os": runtime.GOOS, "arch": runtime.GOARCH,
		})
	})
	return cmd
}

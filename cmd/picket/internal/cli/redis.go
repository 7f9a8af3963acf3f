package cli

import (
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/version"
)

const redisVersionCommand = "redis-version"

// asPicket translates the command line of redis-server or redis-sentinel, or of their
// Valkey namesakes, into Picket's.
func asPicket(program string, args []string) []string {
	program = strings.Replace(program, "valkey-", "redis-", 1)
	switch {
	case program != "redis-server" && program != "redis-sentinel":
		return append([]string{}, args...) // given nil, cobra would read os.Args
	case len(args) > 0 && (args[0] == "--version" || args[0] == "-v"):
		return []string{redisVersionCommand}
	case program == "redis-sentinel" || slices.Contains(args, sentinelFlag):
		return append([]string{"sentinel"}, args...)
	}
	return append([]string{"node"}, args...)
}

// newRedisVersion prints the version in Redis's form, which deployment tools parse.
func newRedisVersion() *cobra.Command {
	return &cobra.Command{
		Use:    redisVersionCommand,
		Hidden: true,
		Run: func(cmd *cobra.Command, _ []string) {
			cmd.Printf("Redis server v=%s sha=00000000:0 malloc=go bits=%d build=picket-%s\n",
				version.Redis, strconv.IntSize, version.Version)
		},
	}
}

package cli

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/cmd/picket/internal/demo"
)

func newDemo() *cobra.Command {
	var o demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a whole fleet on loopback, and watch a failover",
		Long: `Run three nodes, three sentinels and a proxy in this process, on loopback.

The demo writes through a failover client, kills the primary, tells what happens, and
checks that every acknowledged write is still there. It then keeps the fleet running for
you to try. It needs nothing else installed, and leaves nothing behind.

The proxy is on port 6379 and the first sentinel on 26379, so redis-cli, most clients and
the other picket commands find the demo with no settings. The nodes' ports begin at 7001,
and the dashboard is on 9355. In place of a port that is in use, the demo takes any other.

With --shards it runs a cluster, of three nodes a shard, and kills one shard's primary.`,
		Example: `  picket demo
  picket demo --shards 3 --once`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("shards") && (o.Shards < 1 || o.Shards > demo.MaxShards) {
				return usagef("--shards must be from 1 to %d", demo.MaxShards)
			}
			signal.Ignore(syscall.SIGPIPE) // a closed stdout must not skip the cleaning up
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			return demo.Run(ctx, cmd.OutOrStdout(), o)
		}),
	}
	cmd.Flags().BoolVar(&o.Once, "once", false, "exit after the failover, with 0 only if it worked and no write was lost")
	cmd.Flags().BoolVar(&o.RandomPorts, "random-ports", false, "leave the well-known ports alone, as --once does")
	cmd.Flags().IntVar(&o.Shards, "shards", 0, "run a cluster of `N` shards")
	return cmd
}

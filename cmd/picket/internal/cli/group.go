package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

func newGroup() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "group",
		Short: "Add, change or remove a group on every sentinel",
		Long: `Add, change or remove a group on every sentinel.

Sentinels do not pass these changes on to each other, so each is told. One that was
missed is named, and the exit code is 1; it is safe to run the command again.`,
		Example: `  picket group add cache 10.0.0.11:6379 down-after-milliseconds 5000
  picket group set cache quorum 2
  picket group remove cache`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newGroupAdd(), newGroupSet(), newGroupRemove())
	return cmd
}

func newGroupAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add GROUP HOST:PORT [OPTION VALUE ...]",
		Short: "Make every sentinel watch a primary, or a cluster",
		Long: `Make every sentinel watch a primary, or with --cluster every shard of a cluster.

The options are those of picket group set. Sentinels are found through the groups that
they share, so for the first group name them all in --sentinel.`,
		Example: `  picket group add cache 10.0.0.11:6379 --sentinel s1,s2,s3
  picket group add queue 10.0.0.21:6379 --quorum 3 auth-pass - < password.txt
  picket group add shop 10.0.0.31:6379 --cluster durability quorum`,
		Args: takes(2, -1),
	}
	quorum := cmd.Flags().Uint("quorum", 0, "`N` sentinels must call the primary down (default: a majority of those found)")
	cluster := cmd.Flags().Bool("cluster", false, "HOST:PORT is any node of a cluster, whose shards are to be found")
	withFleet(cmd, func(r *remote, args []string) error {
		if *quorum == 0 && cmd.Flags().Changed("quorum") {
			return usagef("--quorum must be 1 or more")
		}
		return r.add(addition{name: args[0], node: args[1], cluster: *cluster, quorum: *quorum}, args[2:])
	})
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	return cmd
}

// addition is what picket group add is to add.
type addition struct {
	name, node string
	cluster    bool
	// quorum is 0 for the usual one.
	quorum uint
}

// existing says which sentinels have it already, and with what quorum.
func (a addition) existing(fleet *survey.Fleet) (has func(sentinel string) bool, quorum int, err error) {
	switch g, c := fleet.Group(a.name), fleet.Cluster(a.name); {
	case g != nil && a.cluster:
		return nil, 0, fmt.Errorf("%q is the name of a group; give the cluster another", a.name)
	case c != nil && !a.cluster:
		return nil, 0, fmt.Errorf("%q is a cluster; give --cluster to add it to the sentinels that lack it", a.name)
	case c != nil && c.Best().Seed != a.node && !isNodeOf(fleet, a.name, a.node):
		return nil, 0, fmt.Errorf("the cluster %q exists, and %s is not one of its nodes", a.name, a.node)
	case c != nil:
		return c.WatchedBy, c.Best().Quorum, nil
	case g != nil && g.Best().PrimaryAddr() != a.node:
		return nil, 0, fmt.Errorf("the group %q exists, with the primary %s; give that address to add it to the sentinels that lack it",
			a.name, g.Best().PrimaryAddr())
	case g != nil:
		return func(sentinel string) bool { _, has := g.View(sentinel); return has }, g.Best().Settings.Quorum, nil
	}
	return func(string) bool { return false }, len(fleet.Sentinels)/2 + 1, nil
}

func isNodeOf(fleet *survey.Fleet, cluster, addr string) bool {
	return slices.ContainsFunc(fleet.Groups, func(g *survey.Group) bool {
		return g.Best().Cluster == cluster && slices.ContainsFunc(g.Best().Nodes(), func(n view.Node) bool { return n.Addr() == addr })
	})
}

func (r *remote) add(a addition, options []string) (err error) {
	if a.node, err = parseAddr(a.node, nodePort); err != nil {
		return err
	}
	if options, err = r.readOptions(options); err != nil {
		return err
	}
	fleet, err := r.survey(nil)
	if err != nil {
		return err
	}
	watches, usual, err := a.existing(fleet)
	if err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(a.node)
	count := fmt.Sprint(cmp.Or(a.quorum, uint(usual)))
	monitor := []string{"SENTINEL", "MONITOR", a.name, host, port, count}
	if a.cluster {
		monitor[1] = "MONITOR-CLUSTER"
	}
	set := slices.Concat([]string{"SENTINEL", "SET", a.name, "quorum", count}, options)
	return r.onEach(a.name, fleet.Sentinels, func(s *survey.Sentinel, conn *survey.Conn) (string, error) {
		switch {
		case watches(s.Addr):
			return perform(conn, "watched it already; quorum "+count, set...)
		case a.cluster && !s.Picket:
			return "", errors.New("Redis Sentinel cannot supervise a cluster")
		}
		if _, err := conn.Do(monitor...); err != nil {
			return "", err
		}
		outcome, err := perform(conn, "added, with quorum "+count, set...)
		if err != nil {
			// A group without its settings, such as its password, would be worse than none.
			_, _ = conn.Do("SENTINEL", "REMOVE", a.name)
		}
		return outcome, err
	})
}

var groupOptions = []string{
	"quorum", "down-after-milliseconds", "failover-timeout", "parallel-syncs", "auth-user", "auth-pass", "rename-command",
	"notification-script", "client-reconfig-script", "master-reboot-down-after-period",
	"refused-down-after-milliseconds", "restart-protection", "durability",
}

func newGroupSet() *cobra.Command {
	return withFleet(&cobra.Command{
		Use:   "set GROUP OPTION VALUE [OPTION VALUE ...]",
		Short: "Change a group's settings on every sentinel",
		Long: `Change a group's settings on every sentinel.

The options are those of SENTINEL SET. They apply in turn, so those before a bad one stay
applied. Give - for auth-pass to read the password from standard input.
Given a cluster's name, they apply to all its shards, and to those that it gets later.`,
		Example: `  picket group set cache down-after-milliseconds 2000 failover-timeout 30000
  picket group set cache auth-user watcher auth-pass -`,
		Args: takes(3, -1),
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
			if len(args)%2 == 0 {
				return nil, cobra.ShellCompDirectiveNoFileComp
			}
			return groupOptions, cobra.ShellCompDirectiveNoFileComp
		},
	}, func(r *remote, args []string) error {
		options, err := r.readOptions(args[1:])
		if err != nil {
			return err
		}
		return r.onVoters(args, func(_ *survey.Sentinel, conn *survey.Conn) (string, error) {
			return perform(conn, "set", slices.Concat([]string{"SENTINEL", "SET", r.Group}, options)...)
		})
	})
}

func newGroupRemove() *cobra.Command {
	return withFleet(&cobra.Command{
		Use:   "remove GROUP",
		Short: "Make every sentinel stop watching a group",
		Long: `Make every sentinel stop watching a group.

Its nodes go on running, but clients can no longer find them through the sentinels, and a
primary with supervised-by-sentinel may lose its lease.`,
		Example: "  picket group remove cache",
		Args:    takes(1, 1),
	}, func(r *remote, args []string) error {
		return r.onVoters(args, func(_ *survey.Sentinel, conn *survey.Conn) (string, error) {
			outcome, err := perform(conn, "removed", "SENTINEL", "REMOVE", r.Group)
			if survey.IsNoSuchGroup(err) {
				return "did not watch it", nil
			}
			return outcome, err
		})
	})
}

func newMaintenance() *cobra.Command {
	return withFleet(&cobra.Command{
		Use:   "maintenance GROUP on|off",
		Short: "Hold back a group's automatic failovers and repairs, or resume them",
		Long: `Hold back a group's automatic failovers and repairs, or resume them.

Every sentinel is told. One that was missed is named, and the exit code is 1. Redis
Sentinel has no such mode.`,
		Example: `  picket maintenance cache on
  picket maintenance cache off`,
		Args:              takes(2, 2),
		ValidArgsFunction: cobra.FixedCompletions([]string{"on", "off"}, cobra.ShellCompDirectiveNoFileComp),
	}, func(r *remote, args []string) error {
		value, ok := map[string]string{"on": "yes", "off": "no"}[args[1]]
		if !ok {
			return usagef("maintenance is on or off, not %q", args[1])
		}
		return r.onVoters(args, func(s *survey.Sentinel, conn *survey.Conn) (string, error) {
			if !s.Picket && value == "no" {
				return "has no maintenance mode", nil
			} else if !s.Picket {
				return "", errors.New("Redis Sentinel has no maintenance mode, and may still fail over")
			}
			return perform(conn, "maintenance is "+args[1], "SENTINEL", "SET", r.Group, "maintenance", value)
		})
	})
}

// readOptions checks that each option has its values, and reads a password given as "-".
func (r *remote) readOptions(options []string) (_ []string, err error) {
	for i := 0; i < len(options); i += 2 {
		name := strings.ToLower(options[i])
		if name == "rename-command" {
			i++
		}
		if i+1 >= len(options) {
			return nil, usagef("the last option lacks its value")
		}
		if name == "auth-pass" && options[i+1] == "-" {
			if options[i+1], err = r.readPassword(); err != nil {
				return nil, err
			}
		}
	}
	return options, nil
}

const longestPassword = 64 << 10

func (r *remote) readPassword() (string, error) {
	var password string
	if f, ok := r.cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		r.cmd.PrintErr("auth-pass: ")
		typed, _ := term.ReadPassword(int(f.Fd())) // a failure leaves it empty
		r.cmd.PrintErrln()
		password = string(typed)
	} else {
		password, _ = bufio.NewReader(io.LimitReader(r.cmd.InOrStdin(), longestPassword)).ReadString('\n')
	}
	if password = strings.TrimRight(password, "\r\n"); password == "" {
		return "", errors.New("standard input gave no password for auth-pass")
	}
	return password, nil
}

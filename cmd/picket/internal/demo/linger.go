package demo

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/inproc"
)

const (
	watchPeriod = 100 * time.Millisecond
	// restartAfter is long enough for a stopped primary to be replaced.
	restartAfter = 3 * time.Second
)

// linger makes the fleet whole again, and leaves it to the user.
func linger(ctx context.Context, f *fleet, out io.Writer) error {
	for _, node := range f.nodes {
		if !node.Ended() {
			continue
		}
		if err := f.restart(node); err != nil {
			return err
		}
		if err := inproc.Await(ctx, node.name+" to rejoin", f.assembled); err != nil {
			return err
		}
		fmt.Fprintf(out, "\nRestarted %s, empty and thinking that it is the primary. It is now a replica.\n", node.name)
	}
	primary, err := f.primary(ctx, f.teams[0])
	if err != nil {
		return err
	}
	invite(f, primary, out)
	return keepRunning(ctx, f, out)
}

// invite says how to reach the fleet. Its commands leave out whatever is the default.
func invite(f *fleet, primary *member, out io.Writer) {
	fmt.Fprintf(out, "\nThe fleet keeps running until Ctrl-C. Point any Redis client at redis://%s\n", f.proxy.addr())
	var taken []string
	for _, port := range f.ports.taken {
		taken = append(taken, strconv.Itoa(port))
	}
	if len(taken) > 0 {
		fmt.Fprintf(out, "Something else listens on %s, so the demo took other ports.\n", human.List(taken))
	}
	fmt.Fprintf(out, "\nDashboard:  http://%s/\n", loopback(f.httpPort))
	fmt.Fprintf(out, "To switch over from there, sign in as %s with the password %s\n", operator, f.password)

	var toProxy, toSentinel string
	if f.proxy.port != proxyPort {
		toProxy = fmt.Sprint(" -p ", f.proxy.port)
	}
	if f.sentinels[0].port != firstSentinelPort {
		toSentinel = " -s " + f.sentinels[0].addr()
	}
	fmt.Fprint(out, "\nIn another terminal, try:\n\n")
	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	suggest := func(comment, format string, args ...any) {
		fmt.Fprintf(table, "  %s\t# %s\n", fmt.Sprintf(format, args...), comment)
	}
	suggest("through the proxy", "redis-cli%s dbsize", toProxy)
	suggest("the nodes and their lag", "picket status%s", toSentinel)
	suggest("the events, live", "picket watch%s", toSentinel)
	suggest("a planned change of primary", "picket switchover%s %s", toSentinel, f.teams[0].group)
	suggest("an unplanned one, if "+primary.name+" still leads", "redis-cli -p %d shutdown nosave", primary.port)
	if f.sharded() {
		suggest("moves slots between shards", "redis-cli --cluster reshard %s", primary.addr())
	}
	suggest("what Prometheus would scrape", "curl http://%s/metrics", loopback(f.httpPort))
	_ = table.Flush() // like every other line, these are lost if stdout has closed
	fmt.Fprintln(out)
}

// keepRunning tells of each new primary, and restarts the nodes that the user stops.
func keepRunning(ctx context.Context, f *fleet, out io.Writer) error {
	primaries, stoppedAt := map[string]*member{}, map[*member]time.Time{}
	for tick := time.Tick(watchPeriod); ; {
		for _, t := range f.teams {
			if primary, err := f.primary(ctx, t); err == nil {
				if last := primaries[t.group]; last != nil && last != primary {
					fmt.Fprintf(out, "%s, on port %d, has replaced %s as the primary.\n", primary.name, primary.port, last.name)
				}
				primaries[t.group] = primary
			}
		}
		for _, node := range f.nodes {
			switch since, noticed := stoppedAt[node]; {
			case !node.Ended():
			case !noticed:
				stoppedAt[node] = time.Now()
				fmt.Fprintf(out, "%s has stopped, and restarts in %v.\n", node.name, restartAfter)
			case time.Since(since) >= restartAfter:
				delete(stoppedAt, node)
				node.stop()
				if err := f.restart(node); err != nil {
					return err
				}
				fmt.Fprintf(out, "%s is back, empty.\n", node.name)
			}
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return nil
		}
	}
}

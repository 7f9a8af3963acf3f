package cli

import (
	"context"
	"maps"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

// The channels of the events that watch makes itself.
const (
	channelConnected    = "connected"
	channelDisconnected = "disconnected"
)

const (
	redialAfter = 500 * time.Millisecond
	// echoWindow is how long the same news from another sentinel counts as an echo.
	echoWindow = 5 * time.Second
)

func newWatch() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch [GROUP]",
		Short: "Follow the sentinels' events live, in plain words",
		Long: `Follow the sentinels' events live, in plain words.

It listens to every sentinel, tells each piece of news once, and says when it loses or
regains one of them. It runs until it is interrupted. With --json, each event is a line.`,
		Example: `  picket watch --sentinel 10.0.0.5:26379
  picket watch cache --json | jq 'select(.channel == "+switch-master")'`,
		Args: takes(0, 1),
	}
	all := cmd.Flags().Bool("all", false, "show minor steps too, and every sentinel's copy of each event")
	return withFleet(cmd, func(r *remote, args []string) error { return r.watch(args, *all) })
}

func (r *remote) watch(args []string, all bool) error {
	fleet, err := r.survey(args)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(r.context(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	events, heard := make(chan event), echoes{}
	for _, s := range fleet.Sentinels {
		go r.follow(ctx, s.Addr, events)
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case e := <-events:
			wanted := r.Group == "" || e.Group == "" || e.Group == r.Group || fleet.Cluster(r.Group) != nil && view.IsShardOf(r.Group, e.Group)
			if !wanted || !all && (e.style == dim || heard.repeats(e)) {
				continue
			}
			if err := r.printEvent(e); err != nil {
				return err
			}
		}
	}
}

func (r *remote) printEvent(e event) error {
	if r.json {
		return r.out.jsonLine(e)
	}
	group := span{}
	if e.Group != "" {
		group = bold.of("%s  ", e.Group)
	}
	r.out.line(dim.of("%s  ", e.Time.Format("15:04:05.000")), group, span{e.style, e.Text})
	return nil
}

// follow relays one sentinel's events until ctx ends, through any number of outages.
func (r *remote) follow(ctx context.Context, addr string, events chan<- event) {
	last := ""
	tell := func(channel string, s span) {
		if channel != last && ctx.Err() == nil {
			offer(ctx, events, event{Time: time.Now(), Sentinel: addr, Channel: channel, Text: s.text, style: s.style})
		}
		last = channel
	}
	for alive := true; alive; alive = pause(ctx, redialAfter) {
		s, err := subscribe(ctx, r.Dialer, addr)
		if err == nil {
			tell(channelConnected, plain.of("listening to sentinel %s", addr))
			_ = s.relay(ctx, events) // the next dial says more of the cause
			tell(channelDisconnected, yellow.of("lost sentinel %s, and any events of it; redialling", addr))
		} else {
			tell(channelDisconnected, yellow.of("cannot listen to sentinel %s: %s; redialling", addr, respclient.Explain(err).Text))
		}
	}
}

// echoes remembers recent news, and who has told it.
type echoes map[string]*news

type news struct {
	at      time.Time
	tellers []string
}

// repeats reports whether another sentinel has just said the same. A sentinel
// that repeats itself means that it has happened again.
func (h echoes) repeats(e event) bool {
	if e.Group == "" {
		return false
	}
	maps.DeleteFunc(h, func(_ string, n *news) bool { return e.Time.Sub(n.at) > echoWindow })
	key := e.Channel + " " + e.Group + " " + e.gist
	if n := h[key]; n != nil && !slices.Contains(n.tellers, e.Sentinel) {
		n.tellers = append(n.tellers, e.Sentinel)
		return true
	}
	h[key] = &news{e.Time, []string{e.Sentinel}}
	return false
}

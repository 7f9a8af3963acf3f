package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

const (
	// workTime is how much longer a command that acts may take than one that reads.
	workTime  = 5 * time.Second
	pollEvery = 50 * time.Millisecond
	// spreadTime is how long the other sentinels get to name the new primary.
	spreadTime = 10 * time.Second
	// maxDials all but ensures that a load balancer picks a given sentinel out of seven.
	maxDials = 100
)

// The outcomes of a switchover, besides those of a record.
const (
	outcomeSkipped = "skipped"
	outcomeRefused = "refused"
	outcomeUnknown = "unknown"
)

type switchoverFlags struct {
	to, from string
	force    bool
	wait     time.Duration
}

func newSwitchover() *cobra.Command {
	var f switchoverFlags
	cmd := &cobra.Command{
		Use:   "switchover GROUP",
		Short: "Hand the primary's role to a replica, and wait for the result",
		Long: `Hand the primary's role to a replica, and wait for the result.

A Picket sentinel pauses writes, lets the replica catch up and swaps the two, so no write
is lost. Redis Sentinel promotes without waiting, and may lose the last writes.
--force is the last resort for a group that waits. It skips the election, may lose
acknowledged writes, and gives two primaries if the old one is only cut off.
The exit code is 0 once the group has a new primary, and 1 if it has not.`,
		Example: `  picket switchover cache
  picket switchover cache --to 10.0.0.12:6379
  picket switchover cache --from 10.0.0.11:6379    # before stopping that node`,
		Args: takes(1, 1),
	}
	cmd.Flags().StringVar(&f.to, "to", "", "promote the replica at `HOST:PORT`, and no other")
	cmd.Flags().StringVar(&f.from, "from", "", "do nothing, and exit with 0, unless `HOST:PORT` is the primary")
	fromVariable(cmd.Flags().Lookup("from"), "PICKET_SWITCHOVER_FROM")
	cmd.Flags().BoolVar(&f.force, "force", false, "take the best copy that answers, and give up whatever only other nodes hold")
	cmd.Flags().DurationVar(&f.wait, "wait", time.Minute, "how long to wait for the result")
	return withFleet(cmd, func(r *remote, args []string) error {
		s := &switchover{remote: r, flags: f}
		if err := s.plan(args); err != nil {
			return err
		}
		if s.result.Outcome == "" {
			s.run()
		}
		return s.conclude()
	})
}

type switchoverResult struct {
	Group   string `json:"group"`
	From    string `json:"from"`
	To      string `json:"to,omitempty"`
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
	// Behind lists the sentinels that did not name the new primary in time.
	Behind []string       `json:"behind,omitempty"`
	Events []event        `json:"events"`
	Record *view.Failover `json:"record,omitempty"`
}

type switchover struct {
	*remote
	flags switchoverFlags
	// via is the view of the sentinel that is asked, and leader its id.
	via     survey.View
	leader  string
	started time.Time
	result  switchoverResult
}

func (s *switchover) plan(args []string) (err error) {
	for _, addr := range []*string{&s.flags.to, &s.flags.from} {
		if *addr != "" {
			if *addr, err = parseAddr(*addr, nodePort); err != nil {
				return err
			}
		}
	}
	if s.flags.wait <= 0 {
		return usagef("--wait must be above zero")
	}
	fleet, err := s.survey(args)
	if err != nil {
		return err
	}
	if fleet.Cluster(s.Group) != nil {
		return fmt.Errorf("%q is a cluster: name one of its shards, which picket status lists", s.Group)
	}
	g := fleet.Groups[0]
	s.via = g.Best()
	if i := slices.IndexFunc(g.Views, func(v survey.View) bool { return v.Picket && v.PrimaryAddr() == s.via.PrimaryAddr() }); i >= 0 {
		s.via = g.Views[i]
	}
	s.leader = fleet.Sentinels[slices.IndexFunc(fleet.Sentinels, func(o *survey.Sentinel) bool { return o.Addr == s.via.Sentinel })].ID
	s.result = switchoverResult{Group: g.Name, From: s.via.PrimaryAddr(), Events: []event{}}
	switch {
	case s.flags.from != "" && s.flags.from != s.result.From:
		s.end(outcomeSkipped, "the primary is %s, not %s", s.result.From, s.flags.from)
	case s.flags.to == s.result.From && (!s.flags.force || g.Serving()):
		s.end(outcomeSkipped, "%s is the primary already", s.flags.to)
	case s.flags.to != "" && !s.via.Picket:
		s.end(outcomeRefused, "Redis Sentinel cannot be told which replica to promote; give that one the lowest replica-priority, and leave out --to")
	}
	return nil
}

func (s *switchover) end(outcome, format string, args ...any) {
	s.result.Outcome, s.result.Reason = outcome, fmt.Sprintf(format, args...)
}

func (s *switchover) say(spans ...span) {
	if !s.json {
		s.out.line(spans...)
	}
}

func (s *switchover) run() {
	ctx, cancel := context.WithTimeout(s.context(), s.flags.wait)
	defer cancel()
	subscription, err := s.listen(ctx)
	if err != nil {
		s.end(outcomeRefused, "cannot listen to sentinel %s: %s", s.via.Sentinel, respclient.Explain(err).Text)
		return
	}
	// Events queue up while the request waits for its election, and keep their times.
	events, lost := make(chan event, 256), make(chan error, 1)
	go func() { lost <- subscription.relay(ctx, events) }()

	s.say(bold.of("%s: ", s.Group), plain.of("switching over from %s, through sentinel %s", s.result.From, s.via.Sentinel))
	if !s.via.Picket {
		s.say(yellow.of("Redis Sentinel does not let the replica catch up, so the last writes may be lost."))
	}
	s.started = time.Now()
	if s.request(ctx); s.result.Outcome != "" {
		return
	}
	for poll := time.Tick(pollEvery); s.result.Outcome == "" || s.result.Outcome == view.OutcomePromoted; {
		select {
		case e := <-events:
			s.observe(e)
		case <-poll:
			s.readRecord(ctx)
		case <-lost: //nolint:errcheck // the outcome is unknown, whatever the cause
			s.giveUp(ctx.Err() != nil)
			return
		}
	}
	for len(events) > 0 {
		s.observe(<-events)
	}
}

// connect reaches the sentinel that the plan was made with. Its address may be a
// load balancer's, which gives each connection to any sentinel.
func (s *switchover) connect(ctx context.Context) (*survey.Conn, error) {
	for range maxDials {
		conn, err := survey.Connect(ctx, s.Dialer, s.via.Sentinel)
		if err != nil {
			return nil, err
		}
		id, err := conn.Do("SENTINEL", "MYID")
		if id.Str == s.leader || respclient.IsReply(err) { // before Redis 6.2 there is no telling
			return conn, nil
		}
		conn.Close()
		if err != nil {
			return nil, err
		}
	}
	return nil, errors.New("another sentinel answers there now; try again, or give --sentinel the address of one")
}

func (s *switchover) listen(ctx context.Context) (*subscription, error) {
	conn, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	return subscribeOn(conn, s.via.Sentinel)
}

func (s *switchover) request(ctx context.Context) {
	command := []string{"SENTINEL", "FAILOVER", s.Group}
	if host, port, err := net.SplitHostPort(s.flags.to); err == nil {
		command = append(command, "TO", host, port)
	}
	if s.flags.force && s.via.Picket {
		command = append(command, "FORCE")
	}
	conn, err := s.connect(ctx)
	if err != nil {
		s.end(outcomeRefused, "cannot ask sentinel %s: %s", s.via.Sentinel, respclient.Explain(err).Text)
		return
	}
	defer conn.Close()
	conn.Timeout += workTime
	switch reply, err := conn.Do(command...); {
	case err == nil:
	case reply.Err() == nil:
		s.giveUp(ctx.Err() != nil)
	case strings.HasPrefix(reply.Str, "NOGOODSLAVE") && s.flags.to == "":
		s.end(outcomeRefused, "no replica can be promoted%s", unfitReplicas(s.via))
	default:
		s.end(outcomeRefused, "%s", respclient.Explain(err).Text)
	}
}

func unfitReplicas(v survey.View) (reasons string) {
	for _, n := range v.Replicas {
		if n.Unfit != "" {
			reasons += fmt.Sprintf("; %s %s", n.Addr(), n.Unfit)
		}
	}
	return reasons
}

func (s *switchover) observe(e event) {
	if e.Group != s.Group {
		return
	}
	if s.result.Events = append(s.result.Events, e); e.style != dim {
		s.say(dim.of("  %8s  ", "+"+human.Duration(e.Time.Sub(s.started))), span{e.style, e.Text})
	}
	switch {
	case s.via.Picket: // its record has the result, with reasons
	case e.Channel == "+switch-master":
		s.result.Outcome, s.result.To = view.OutcomeDone, e.newPrimary
	case strings.HasPrefix(e.Channel, "-failover-abort"):
		s.end(view.OutcomeAborted, "%s", strings.TrimPrefix(e.Text, "gave up: "))
	}
}

// readRecord looks for the record of this switchover. A failure shows as a lost subscription.
func (s *switchover) readRecord(ctx context.Context) {
	if !s.via.Picket {
		return
	}
	records, _ := survey.HistoryOf(ctx, s.Dialer, s.via.Sentinel, s.Group)
	for _, record := range records {
		if record.Leader == s.leader && record.Epoch > s.via.Epoch {
			s.result.Record, s.result.To = &record, record.To
			s.end(record.Outcome, "%s", record.Reason)
			return
		}
	}
}

func (s *switchover) giveUp(timedOut bool) {
	why := "the connection to sentinel " + s.via.Sentinel + " was lost"
	if timedOut {
		why = "--wait " + s.flags.wait.String() + " has passed"
	}
	if s.result.Outcome == view.OutcomePromoted {
		s.result.Reason = why + " before every replica followed it"
	} else {
		s.end(outcomeUnknown, "%s, and the switchover may still go through; see picket status", why)
	}
}

// awaitAgreement waits until no sentinel that answers sends clients to the old primary.
func (s *switchover) awaitAgreement() {
	if s.result.To == s.result.From {
		return
	}
	for deadline := time.Now().Add(spreadTime); ; time.Sleep(pollEvery) {
		fleet, err := s.survey(nil)
		if err != nil {
			return
		}
		s.result.Behind = fleet.Groups[0].Who(func(v survey.View) bool { return v.PrimaryAddr() == s.result.From })
		if len(s.result.Behind) == 0 || time.Now().After(deadline) {
			return
		}
	}
}

// sayLosses repeats the record's warnings, which are easy to miss among the events.
func (s *switchover) sayLosses() {
	if s.result.Record == nil {
		return
	}
	warned := false
	for _, step := range s.result.Record.Steps {
		if step.Name == "warning" {
			s.say(span{yellow, step.Detail})
			warned = true
		}
	}
	if s.flags.force && !warned {
		s.say(plain.of("FORCE found no node that holds more."))
	}
}

func (s *switchover) conclude() error {
	r := &s.result
	var failure error
	switch r.Outcome {
	case outcomeSkipped:
		s.say(bold.of("%s: ", r.Group), plain.of("nothing to do: %s", r.Reason))
	case view.OutcomeDone, view.OutcomePromoted:
		s.awaitAgreement()
		s.say(bold.of("%s: ", r.Group), green.of("the primary is now %s", r.To))
		s.sayLosses()
		if r.Reason != "" {
			s.say(span{yellow, r.Reason})
		}
		if len(r.Behind) > 0 {
			s.say(yellow.of("%s is still the primary for %s; see picket doctor", r.From, human.List(r.Behind)))
		}
	case outcomeUnknown:
		failure = errors.New(r.Reason)
	default:
		failure = fmt.Errorf("the switchover was %s: %s", r.Outcome, r.Reason)
	}
	if s.json {
		return errors.Join(failure, s.out.json(r))
	}
	return failure
}

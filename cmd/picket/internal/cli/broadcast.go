package cli

import (
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
)

// change does something on one sentinel, and says what.
type change func(*survey.Sentinel, *survey.Conn) (outcome string, err error)

func perform(conn *survey.Conn, outcome string, command ...string) (string, error) {
	_, err := conn.Do(command...)
	return outcome, err
}

// receipt is what came of a change on one sentinel.
type receipt struct {
	Sentinel string `json:"sentinel"`
	OK       bool   `json:"ok"`
	Text     string `json:"text"`
}

// onVoters makes a change on the sentinels of the group or cluster that args start with.
// One that was given but does not answer may be among them, so it counts as missed.
func (r *remote) onVoters(args []string, apply change) error {
	// Sentinels meet through a group's nodes. If those are out of reach, say for
	// want of the password that is about to be set, only other groups lead to them all.
	fleet, err := r.survey(nil)
	if err != nil {
		return err
	}
	r.Group = args[0]
	var voters []*survey.Sentinel
	if g := fleet.Group(r.Group); g != nil {
		voters = fleet.Voters(g)
	} else if c := fleet.Cluster(r.Group); c != nil {
		voters = fleet.ClusterVoters(c)
	} else {
		return errNoGroup(r.Group)
	}
	return r.onEach(r.Group, slices.DeleteFunc(fleet.Sentinels, func(s *survey.Sentinel) bool {
		return !slices.Contains(voters, s) && (s.Fault == nil || !slices.Contains(r.Sentinels, s.Addr))
	}), apply)
}

// onEach makes a change on each sentinel, and fails if it missed any.
func (r *remote) onEach(group string, sentinels []*survey.Sentinel, apply change) error {
	receipts := make([]receipt, len(sentinels))
	survey.Each(sentinels, func(s *survey.Sentinel) {
		outcome, err := r.deliver(s, apply)
		if err != nil {
			outcome = respclient.Explain(err).Text
		}
		receipts[slices.Index(sentinels, s)] = receipt{s.Addr, err == nil, outcome}
	})
	missed, rows := []string{}, [][]span{}
	for _, receipt := range receipts {
		outcome := span{green, receipt.Text}
		if !receipt.OK {
			missed, outcome = append(missed, receipt.Sentinel), red.of("missed: %s", receipt.Text)
		}
		rows = append(rows, []span{{plain, receipt.Sentinel}, outcome})
	}
	if !r.json {
		r.out.line(bold.of("%s: ", group), plain.of("done on %d of %s", len(sentinels)-len(missed), human.Count(len(sentinels), "sentinel")))
		r.out.table("  ", rows)
	} else if err := r.out.json(map[string]any{"group": group, "sentinels": receipts, "missed": missed}); err != nil {
		return err
	}
	if len(missed) == 0 {
		return nil
	}
	first := receipts[slices.IndexFunc(receipts, func(r receipt) bool { return !r.OK })]
	return fmt.Errorf("missed %s: %s", human.List(missed), first.Text)
}

func (r *remote) deliver(s *survey.Sentinel, apply change) (string, error) {
	if s.Fault != nil {
		return "", s.Fault
	}
	conn, err := survey.Connect(r.context(), r.Dialer, s.Addr)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	conn.Timeout += workTime // a change waits for the sentinel's disk, and perhaps for DNS
	return apply(s, conn)
}

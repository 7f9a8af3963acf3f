package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/doctor"
	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/view"
)

func picket(t *testing.T, args ...string) (stdout, stderr string, code int) {
	var out, errs strings.Builder
	cmd := ft.Command(ft.Binary(t), args...)
	cmd.Stdout, cmd.Stderr, cmd.Env = &out, &errs, []string{"GORACE=atexit_sleep_ms=0"}
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// operator runs commands against one fleet.
type operator struct {
	*ft.Fleet
	t     *testing.T
	flags []string
}

// operate starts a well-configured fleet. Only its first sentinel is given to the commands.
func operate(t *testing.T, o ft.Options) operator {
	t.Parallel()
	o.DownAfter = 3 * time.Second
	o.NodeConfig = append(o.NodeConfig, "save 3600 1", "min-replicas-to-write 1")
	f := ft.Start(t, o)
	return operator{f, t, []string{"--sentinel", f.Sentinels[0].Addr(), "--timeout", "10s"}}
}

func (o operator) try(code int, args []string, want ...string) (string, error) {
	stdout, stderr, got := picket(o.t, slices.Concat(args[:1], o.flags, args[1:])...)
	switch all := stdout + stderr; {
	case got != code || !ft.ContainsAll(all, want...):
		return "", fmt.Errorf("%q exited with %d, want %d and %q in:\n%s", args, got, code, want, all)
	case code == 1 && strings.Count(stderr, "\n") != 1:
		return "", fmt.Errorf("the error of %q is not one line: %q", args, stderr)
	case strings.ContainsFunc(all, func(r rune) bool { return r != '\n' && human.Text(string(r)) != string(r) }):
		return "", fmt.Errorf("%q printed a control character: %q", args, all)
	}
	return stdout, nil
}

func (o operator) run(code int, line string, want ...string) string {
	o.t.Helper()
	stdout, err := o.try(code, strings.Fields(line), want...)
	ft.Check(o.t, err)
	return stdout
}

func (o operator) await(code int, line string, want ...string) {
	o.t.Helper()
	ft.Eventually(o.t, line, func() error { _, err := o.try(code, strings.Fields(line), want...); return err })
}

func decoded[T any](t *testing.T, text string) (v T) {
	t.Helper()
	ft.Check(t, json.Unmarshal([]byte(text), &v))
	return v
}

func onEachKind(t *testing.T, test func(*testing.T, ft.Options)) {
	t.Parallel()
	for _, kind := range ft.Kinds {
		t.Run(string(kind), func(t *testing.T) { test(t, ft.Options{NodeKind: kind, SentinelKind: kind}) })
	}
}

func TestDoctorFindsWhatIsBrokenInAHealthyFleet(t *testing.T) {
	onEachKind(t, func(t *testing.T, options ft.Options) {
		o := operate(t, options)
		o.await(0, "doctor --sample 0", "a failover would work", "No problems found")
		o.run(0, "status", "mymaster  ok", "3 of 3 sentinels", "─ "+o.B.Addr(), "lag ", o.Sentinels[2].Addr())

		o.A.Must("CONFIG", "SET", "save", "", "min-replicas-to-write", "0")
		o.B.Must("ACL", "SETUSER", "default", "-client|kill")
		o.Sentinels[1].Must("SENTINEL", "SET", ft.Group, "quorum", "3")
		o.await(0, "status", "degraded", "for "+o.Sentinels[1].Addr()+", the quorum is 3")
		writers := o.StartWriters(1)
		report := decoded[doctor.Report](t, o.run(1, "doctor --json --outage 24h"))
		writers.Stop()
		for _, code := range []string{"no-persistence", "no-min-replicas", "acl", "settings-differ", "small-backlog"} {
			if !slices.ContainsFunc(report.Findings, func(f doctor.Finding) bool { return f.Code == code }) {
				t.Errorf("%s is not among %+v", code, report.Findings)
			}
		}
		o.await(0, "doctor --sample 0 --ignore no-persistence,no-min-replicas,acl,settings-differ,small-backlog")

		o.Sentinels[1].Kill()
		o.Sentinels[2].Kill()
		o.await(1, "doctor --sample 0", "would NOT work", "1 of 3 sentinels can vote", "absent-voter", "SENTINEL RESET mymaster")
		o.run(1, "group set mymaster parallel-syncs 2", "done on 1 of 3", "missed", o.Sentinels[2].Addr(), "connection refused")
		ft.Check(t, o.Sentinels[0].Record(ft.Group).Expect("parallel-syncs", 2))
	})
}

func TestGroupsChangeOnEverySentinel(t *testing.T) {
	onEachKind(t, func(t *testing.T, options ft.Options) {
		o := operate(t, options)
		node := o.NewNode(options.NodeKind, "other").Start()
		const name = "<script>'\"$(x)\x1b[2J\u009b"
		run := func(code int, args []string, want ...string) string {
			t.Helper()
			stdout, err := o.try(code, args, want...)
			ft.Check(t, err)
			return stdout
		}
		expect := func(field string, value any) {
			t.Helper()
			for _, s := range o.Sentinels {
				ft.Check(t, s.Record(name).Expect(field, value))
			}
		}
		run(1, []string{"group", "add", name, node.Addr(), "no-such-option", "1"}, "no-such-option")
		expect("name", "")
		run(0, []string{"group", "add", name, node.Addr(), "failover-timeout", "4321"}, "done on 3 of 3")
		run(0, []string{"group", "add", name, node.Addr()}, "watched it already")
		run(1, []string{"group", "add", name, o.A.Addr()}, "exists")
		expect("quorum", 2)
		expect("failover-timeout", 4321)
		run(0, []string{"status"}, human.Text(name))
		run(1, []string{"doctor", "--sample", "0", name}, human.Text(name), "no replica")
		status := decoded[struct {
			Groups []struct{ Name, Primary string }
		}](t, run(0, []string{"status", "--json"}))
		if g := status.Groups[0]; g.Name != name || g.Primary != node.Addr() {
			t.Errorf("the first group is %q", g)
		}
		if offered, _, _ := picket(t, slices.Concat([]string{"__complete", "status"}, o.flags, []string{""})...); offered != "mymaster\n:4\n" {
			t.Errorf("completion offers %q", offered)
		}

		run(0, []string{"group", "set", name, "quorum", "3"}, "done on 3 of 3")
		expect("quorum", 3)
		run(0, []string{"group", "remove", name, "--json"}, `"missed": []`)
		expect("name", "")
		run(1, []string{"status", name}, "no group is named")
	})
}

func TestSwitchoverIsWatchedAndRecorded(t *testing.T) {
	o := operate(t, ft.Options{})
	watch := o.StartProgram("watch", slices.Concat([]string{ft.Binary(t), "watch"}, o.flags)...)
	watched := func(text string, times int) {
		t.Helper()
		ft.Eventually(t, "watch says "+text, func() error {
			if strings.Count(watch.Log(), text) != times {
				return fmt.Errorf("want it %d times in:\n%s", times, watch.Log())
			}
			return nil
		})
	}
	watched("listening to sentinel", 3)
	o.run(0, "history", "No failover")
	o.run(0, "switchover mymaster --from "+o.B.Addr(), "nothing to do")
	o.run(1, "switchover mymaster --to "+o.Sentinels[1].Addr(), "refused")

	o.run(0, "switchover mymaster --from "+o.A.Addr()+" --to "+o.C.Addr(), "promoted "+o.C.Addr(), "the primary is now "+o.C.Addr())
	if primary, err := o.Primary(); primary != o.C {
		t.Fatalf("when the command ends, the primary is %v (%v)", primary, err)
	}
	watched("the primary is now "+o.C.Addr(), 1)
	o.run(0, "history mymaster", "switchover from "+o.A.Addr()+" to "+o.C.Addr(), "was named as the target", "lost  "+o.B.Addr())
	o.AwaitReady()
	result := decoded[struct {
		From, To string
		Record   view.Failover
	}](t, o.run(0, "switchover mymaster --json"))
	history := decoded[[]view.Failover](t, o.run(0, "history --json"))
	if result.From != o.C.Addr() || len(history) != 2 || history[1].To != result.To || history[1].Epoch != result.Record.Epoch {
		t.Errorf("the result is %+v, and the history %+v", result, history)
	}

	o.run(0, "maintenance mymaster on", "done on 3 of 3")
	o.run(1, "doctor --sample 0", "would NOT work", "picket maintenance mymaster off --sentinel "+o.Sentinels[0].Addr())
	o.run(0, "maintenance mymaster off")
	o.await(0, "doctor --sample 0", "failover-aborted", "over now")

	o.Sentinels[2].Restart()
	watched("lost sentinel "+o.Sentinels[2].Addr(), 1)
	watched("listening to sentinel "+o.Sentinels[2].Addr(), 2)
	if code := watch.Stop(); code != 0 {
		t.Errorf("watch exited with %d", code)
	}
}

func TestSwitchoverOnRedisSentinel(t *testing.T) {
	o := operate(t, ft.Options{NodeKind: ft.Redis, SentinelKind: ft.Redis, NodeCount: 2})
	o.run(1, "history", "keeps no history")
	o.run(1, "maintenance mymaster on", "no maintenance mode")
	o.run(1, "switchover mymaster --to "+o.B.Addr(), "replica-priority")
	o.run(0, "switchover mymaster", "may be lost", "the primary is now "+o.B.Addr())
}

func TestPasswordsAndTLS(t *testing.T) {
	o := operate(t, ft.Options{Password: "right-secret", TLS: true})
	s := o.Sentinels[0]
	o.run(1, "status", "TLS")
	o.run(1, "status --tls", "certificate", "--tls-ca-cert")
	o.flags = append(o.flags, "--tls-ca-cert", o.CA.File)
	o.run(1, "status", "certificate")
	o.flags = append(o.flags, "--tls-cert", filepath.Join(s.Dir, "cert.pem"), "--tls-key", filepath.Join(s.Dir, "key.pem"))
	o.run(1, "status --tls-server-name another.test", "another.test")
	o.run(1, "status", "needs a password")
	o.run(1, "status --password wrong-secret", "password is wrong")
	o.await(0, "doctor --sample 0 --password right-secret", "not-checked", "--node-password")

	cmd := ft.Command(ft.Binary(t), append([]string{"doctor"}, o.flags...)...)
	cmd.Env = append(os.Environ(), "PICKET_PASSWORD=right-secret", "PICKET_NODE_PASSWORD=right-secret", "PICKET_SENTINEL=overridden by the flag")
	if out, _ := cmd.CombinedOutput(); !strings.Contains(string(out), "would work") || regexp.MustCompile("not-checked|secret").Match(out) {
		t.Errorf("with passwords in the environment:\n%s", out)
	}
}

func TestMistakesInOperatorsCommands(t *testing.T) {
	lab := ft.NewLab(t)
	host := lab.NewHost()
	o := operator{t: t, flags: []string{"--sentinel", host.Addr(host.FreePort())}}
	for _, line := range []string{"status", "watch", "history", "doctor", "switchover g", "group remove g", "maintenance g on"} {
		o.run(1, line, "connection refused")
	}
	for line, want := range map[string]string{
		"switchover": "the form is: picket switchover GROUP", "switchover g --to h:0": "not an address",
		"maintenance g maybe": "on or off", "group set g quorum 2 auth-pass": "lacks its value",
		"doctor --ignore everything": "no finding has the code", "status -s redis://h": "not a URL",
	} {
		o.run(2, line, want)
	}
}

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// The JSON is declared anew here, so that a renamed field fails a test.
type (
	groupReport struct {
		Epoch       int
		ConfigEpoch int `json:"config_epoch"`
		Maintenance bool
		Problems    []struct {
			Code, Text string
			Since      time.Time
		}
	}
	failoverRecord struct {
		Kind, Cause, Leader, From, To, Outcome, Reason string

		Votes      []string
		Candidates []struct {
			Addr, Reason string
			Won          bool
		}
		Steps []struct {
			Name string
			AtMs float64 `json:"at_ms"`
		}
	}
)

func decode(t ft.T, s *ft.Process, subcommand string, into any) {
	t.Helper()
	ft.Check(t, json.Unmarshal([]byte(s.Must("SENTINEL", subcommand, group).Text), into))
}

func report(t ft.T, s *ft.Process) groupReport {
	t.Helper()
	var all struct{ Groups []groupReport }
	if decode(t, s, "REPORT", &all); len(all.Groups) != 1 {
		t.Fatalf("%s reports %d groups, want 1", s, len(all.Groups))
	}
	return all.Groups[0]
}

// recorded waits until the sentinel's history holds an attempt with the outcome, and returns the last such.
func recorded(t ft.T, s *ft.Process, outcome string) (record failoverRecord) {
	t.Helper()
	ft.Eventually(t, s.String()+" has a record of a failover that is "+outcome, func() error {
		var history []failoverRecord
		decode(t, s, "HISTORY", &history)
		for _, record = range slices.Backward(history) {
			if record.Outcome == outcome {
				return nil
			}
		}
		return fmt.Errorf("its history is %+v", history)
	})
	return record
}

// reported waits until some sentinel has told of a problem whose text matches the patterns.
func reported(f *ft.Fleet, code string, patterns ...string) {
	f.T.Helper()
	reportedBy(f, f.Sentinels, code, patterns...)
}

// reportedBy requires an event, a log line and a finding of picket doctor, all from one of the sentinels.
func reportedBy(f *ft.Fleet, sentinels []*ft.Process, code string, patterns ...string) {
	f.T.Helper()
	isIt := func(problem string) bool {
		text, ok := strings.CutPrefix(problem, code+" ")
		return ok && matches(text, patterns...)
	}
	ft.Eventually(f.T, fmt.Sprintf("%s %q is reported", code, patterns), func() error {
		lacks := errors.New("no sentinel has reported it")
		for _, s := range ft.Awake(sentinels) {
			told := problems(f.T, s)
			err := fmt.Errorf("the problems of %s are %q", s, told)
			if slices.ContainsFunc(told, isIt) {
				err = errors.Join(logged(s, append([]string{code}, patterns...)...), diagnosed(f.Lab, s, code, patterns...))
			}
			if err == nil {
				return nil
			}
			lacks = errors.Join(lacks, err)
		}
		return lacks
	})
}

// problems returns "code text" for each +problem event, and for each problem
// that arose at the sentinel's start, before anyone could subscribe.
func problems(t ft.T, s *ft.Process) (found []string) {
	t.Helper()
	for _, event := range s.Events().Matching("+problem") {
		found = append(found, event.Payload)
	}
	for _, problem := range report(t, s).Problems {
		if problem.Since.Before(s.RecordingSince()) {
			found = append(found, problem.Code+" "+problem.Text)
		}
	}
	return found
}

func logged(p *ft.Process, patterns ...string) error {
	for line := range strings.Lines(p.Log()) {
		if matches(line, patterns...) {
			return nil
		}
	}
	return fmt.Errorf("no line in the log of %s matches %q", p, patterns)
}

// diagnosed returns nil if picket doctor, asking this sentinel alone, names a
// problem whose cause matches the patterns, and offers a fix.
func diagnosed(lab *ft.Lab, s *ft.Process, code string, patterns ...string) error {
	argv := []string{ft.Binary(lab.T), "doctor", "--json", "--sentinel", s.Addr(), "--no-discovery", "--no-nodes", "--sample", "0", "--timeout", "10s"}
	if n := len(s.Login); n > 0 {
		argv = append(argv, "--password", fmt.Sprint(s.Login[n-1]))
	}
	if len(s.Login) == 2 {
		argv = append(argv, "--user", fmt.Sprint(s.Login[0]))
	}
	if lab.CA != nil {
		argv = append(argv, "--tls-ca-cert", lab.CA.File, "--tls-cert", filepath.Join(s.Dir, "cert.pem"), "--tls-key", filepath.Join(s.Dir, "key.pem"))
	}
	doctor := lab.StartProgram("doctor", argv...)
	doctor.Wait()
	var report struct {
		Findings []struct{ Code, Cause, Fix string }
	}
	if json.NewDecoder(strings.NewReader(doctor.Log())).Decode(&report) == nil {
		for _, f := range report.Findings {
			if f.Code == code && matches(f.Cause, patterns...) && f.Fix != "" {
				return nil
			}
		}
	}
	return fmt.Errorf("picket doctor says %s", doctor.Log())
}

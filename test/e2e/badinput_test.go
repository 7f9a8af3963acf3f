package e2e

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestBadConfigNamesFileLineCauseAndNearestDirective(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"sentinel down-after-miliseconds mymaster 1000": "down-after-milliseconds",
		"sentinel parallel-syncs mymaster many":         "many",
		"sentinel failover-timeout nobody 1000":         "nobody",
		`requirepass "unclosed`:                         "quot",
	} {
		run(t, line, func(t *testing.T) {
			s := ft.New(t, ft.Options{}).Sentinels[0].Configure(line)
			if s.Launch().Wait() == 0 {
				t.Error("the exit status is 0")
			}
			lastLine := strings.Count(readFile(t, s.ConfigFile), "\n")
			if place := fmt.Sprintf(`%s\D+%d\b`, regexp.QuoteMeta(s.ConfigFile), lastLine); !matches(s.Log(), place, want) {
				t.Errorf("the message lacks the file, line %d or %q", lastLine, want)
			}
		})
	}
}

func TestCorruptStateFileIsNeverReplaced(t *testing.T) {
	t.Parallel()
	s := ft.New(t, ft.Options{}).Sentinels[0].Start()
	s.Stop()
	good := readFile(t, stateFile(s))
	for _, corrupt := range []string{good[:len(good)/2], "", noise(200)} {
		ft.Check(t, os.WriteFile(stateFile(s), []byte(corrupt), 0o600))
		logged := len(s.Log())
		if s.Launch().Wait() == 0 {
			t.Error("the exit status is 0")
		}
		equal(t, "the message names the file", strings.Contains(s.Log()[logged:], stateFile(s)), true)
		equal(t, "the state file", readFile(t, stateFile(s)), corrupt)
	}
}

func TestMalformedRequestClosesOnlyItsConnection(t *testing.T) {
	t.Parallel()
	s := ft.New(t, ft.Options{}).Sentinels[0].Start()
	bystander := s.Conn()
	for name, request := range map[string]string{
		"bad count":        "*x\r\n",
		"bad type":         "*1\r\n:1\r\n",
		"negative length":  "*1\r\n$-5\r\n",
		"oversized bulk":   "*1\r\n$99999999999\r\n",
		"oversized count":  "*99999999999\r\n",
		"unbalanced quote": "PING \"x\r\n",
	} {
		conn := s.Conn()
		_, err := conn.Write([]byte(request))
		ft.Check(t, err)
		if reply, _ := conn.Receive(); !strings.HasPrefix(reply.Text, "ERR Protocol error") {
			t.Errorf("%s: the reply is %v", name, reply)
		}
		closes(t, "the connection with a "+name, conn)
	}

	_, err := bystander.Write([]byte("PING\r\n"))
	ft.Check(t, err)
	reply, _ := bystander.Receive()
	equal(t, "the reply to an inline PING", reply.Text, "PONG")
}

func TestSubscriberThatDoesNotReadIsDropped(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{SentinelConfig: []string{"client-output-buffer-limit pubsub 1mb 0 0"}})
	s := f.Sentinels[0]
	deaf := s.Conn()
	_, err := deaf.Do("CLIENT", "SETNAME", "deaf")
	ft.Check(t, err)
	subscribe := []any{"PSUBSCRIBE"}
	for i := range 500 { // each +set reaches it once for every pattern
		subscribe = append(subscribe, fmt.Sprintf("+se[t%0200d]", i))
	}
	ft.Check(t, deaf.Send(subscribe))

	operator := s.Conn()
	ft.Eventually(t, "the subscriber is dropped", func() error {
		for i := range 5 {
			_, err := operator.Do("SENTINEL", "SET", group, "parallel-syncs", i+1)
			ft.Check(t, err)
		}
		if strings.Contains(s.Must("CLIENT", "LIST").Text, "name=deaf") {
			return errors.New("it is still connected")
		}
		return nil
	})
	switchedOnce(t, s, f.A, failsOver(f))
}

func TestSIGTERMEndsEveryProcessCleanly(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, allModes["quorum"])
	f.StartWriters(1)
	for _, p := range append(f.Sentinels, f.Nodes...) {
		equal(t, "the exit status of "+p.Name, p.Stop(), 0)
	}
}

package e2e

import (
	"crypto/tls"
	"errors"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// documentedRights are the ones that Redis's manual gives a sentinel's user.
const documentedRights = "&__sentinel__:hello +multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info +client|setname +client|kill +script|kill"

// asWatcher makes the sentinels log in to the nodes as a user with these rights.
func asWatcher(o ft.Options, rights string) ft.Options {
	o.NodeConfig = []string{"user watcher on >watcher-secret " + rights}
	o.SentinelConfig = []string{"sentinel auth-user " + group + " watcher", "sentinel auth-pass " + group + " watcher-secret"}
	return o
}

func TestFailoverUnderTheACLThatRedisDocuments(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, asWatcher(o, documentedRights))
		primary := failsOver(f)
		f.A.Start()
		f.Converges(primary)
		f.AwaitReady()

		// These rights lack CLIENT PAUSE, so a switchover cannot promise to keep every write.
		f.Sentinels[0].Must("SENTINEL", "FAILOVER", group)
		ft.Check(t, f.Converges(ft.Except(f.Nodes, primary)...).HoldsSeed())
		reported(f, "failover-forced", "pause")
	})
}

func TestMissingRightIsReportedAndFailoverFollowsTheGrant(t *testing.T) { // S13
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		denied := "-replicaof -slaveof"
		if o.NodeKind != ft.Redis {
			denied += " -picket"
		}
		f := ft.Start(t, asWatcher(o, "&* +@all "+denied))
		f.A.Kill()
		reported(f, "acl", naming(f.B)+"|"+naming(f.C), "watcher", "replicaof|slaveof")
		staysPrimary(f, f.A)

		for _, node := range f.Nodes[1:] {
			node.Must("ACL", "SETUSER", "watcher", "+replicaof", "+slaveof")
		}
		ft.Check(t, f.Converges(f.B, f.C).HoldsSeed())
	})
}

func TestFailoverWithRenamedCommands(t *testing.T) { // S13
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		for _, command := range []string{"REPLICAOF", "SLAVEOF", "CONFIG"} {
			o.NodeConfig = append(o.NodeConfig, "rename-command "+command+" HIDDEN-"+command)
			o.SentinelConfig = append(o.SentinelConfig, "sentinel rename-command "+group+" "+command+" HIDDEN-"+command)
		}
		f := ft.Start(t, o)
		refused(t, f.B, "unknown command", "REPLICAOF", "NO", "ONE")
		failsOver(f)
	})
}

// withSentinelUser lets only the user "operator" into the sentinels, which log in to each other with peerPassword.
func withSentinelUser(f *ft.Fleet, peerPassword string) {
	for _, s := range f.Sentinels {
		s.Configure("user default off", "user operator on >operator-secret ~* &* +@all",
			"sentinel sentinel-user operator", "sentinel sentinel-pass "+peerPassword)
		s.Login = []any{"operator", "operator-secret"}
	}
}

func TestRejectedPeerLoginsAreReportedWhileAllIsWell(t *testing.T) { // S14
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.New(t, o)
		withSentinelUser(f, "mistyped-secret")
		f.StartNodes()
		f.StartSentinels()
		for _, s := range f.Sentinels {
			for _, peer := range ft.Except(f.Sentinels, s) {
				reportedBy(f, []*ft.Process{s}, "peer-auth", naming(peer))
			}
			refused(t, s, "^NOQUORUM", "SENTINEL", "CKQUORUM", group)
		}
	})
}

func TestWrongNodePasswordIsReportedAndNoSecretIsShown(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{Password: "first-secret"})
	s := f.Sentinels[0]
	s.Must("SENTINEL", "SET", group, "auth-pass", "second-secret")
	reported(f, "node-auth", naming(f.A))

	shown := s.Log() + s.Must("SENTINEL", "REPORT").Text + s.Must("SENTINEL", "MASTERS").String() + s.Must("INFO").Text + f.A.Log()
	for _, event := range s.Events() {
		shown += event.Payload
	}
	equal(t, "a password is shown", strings.Contains(shown, "-secret"), false)
}

func TestExpiredCertificateIsReportedAsSuch(t *testing.T) { // S21
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Hostnames, o.TLS = true, true
		f := ft.Start(t, o)
		writers := f.StartWriters(1) // they verify the name that a sentinel gives them
		failsOver(f)
		writers.AwaitProgress()

		f.CA.Issue(f.A, true)
		f.A.Launch()
		reported(f, "tls", naming(f.A), "expired")
	})
}

func TestRenewedCertificatesLoadWithoutARestart(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{TLS: true})
	serial := func(p *ft.Process) string {
		conn := p.Conn()
		_, err := conn.Do("PING")
		ft.Check(t, err)
		return conn.Conn.(*tls.Conn).ConnectionState().PeerCertificates[0].SerialNumber.String()
	}
	for _, p := range []*ft.Process{f.B, f.Sentinels[0]} {
		old := serial(p)
		f.CA.Issue(p, false)
		ft.Eventually(t, p.String()+" presents its new certificate", func() error {
			if serial(p) == old {
				return errors.New("it presents the old one")
			}
			return nil
		})
	}
	failsOver(f)
}

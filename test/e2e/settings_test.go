package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

var loneSentinels = variants{"redis": {SentinelKind: ft.Redis, NodeCount: 1, SentinelCount: 1}, "picket": {NodeCount: 1, SentinelCount: 1}}

func TestChangesFailOnceTheConfigCannotBeRewritten(t *testing.T) {
	on(t, loneSentinels, func(t *testing.T, o ft.Options) {
		f := ft.New(t, o)
		s := f.Sentinels[0]
		folder := filepath.Join(s.Dir, "etc")
		ft.Check(t, os.Mkdir(folder, 0o750))
		s.ConfigFile = filepath.Join(folder, "sentinel.conf")
		if s.Kind == ft.Picket {
			s.Configure("sentinel state-file " + filepath.Join(s.Dir, "state"))
		}
		f.Start()
		ft.Check(t, os.Rename(folder, folder+".moved"))

		const notSaved = "^ERR Failed to save config file"
		refused(t, s, notSaved, "SENTINEL", "SET", group, "quorum", 3)
		equal(t, "the quorum in force", s.Record(group)["quorum"], "3")
		refused(t, s, "^ERR Unknown option", "SENTINEL", "SET", group, "quorum", 2, "nonsense", 1)
		refused(t, s, notSaved, "SENTINEL", "CONFIG", "SET", "announce-port", 5)
		refused(t, s, notSaved, "SENTINEL", "MONITOR", "other", f.A.Host.IP, f.A.Host.FreePort(), 1)
		refused(t, s, notSaved, "SENTINEL", "REMOVE", "other")
		refused(t, s, notSaved, "SENTINEL", "FLUSHCONFIG")
		equal(t, "groups reset", s.Must("SENTINEL", "RESET", group).Int(), 1)

		ft.Check(t, os.Rename(folder+".moved", folder))
		s.Must("SENTINEL", "SET", group, "quorum", 1)
	})
}

func TestASentinelCanBeAskedToVoteForItself(t *testing.T) {
	on(t, loneSentinels, func(t *testing.T, o ft.Options) {
		o.NodeCount = 3
		f := ft.Start(t, o)
		s := f.Sentinels[0]
		for _, candidate := range []string{myID(s), "another"} {
			reply := s.Must("SENTINEL", "IS-MASTER-DOWN-BY-ADDR", f.A.Host.IP, f.A.Port, 5, candidate)
			equal(t, "the vote when asked for "+candidate, fmt.Sprint(reply.Strings()), fmt.Sprintf("[0 %s 5]", myID(s)))
		}
		failsOver(f)
	})
}

// Redis 7.0 takes neither loglevel nor several options, so these replies are Valkey 8.0's.
func TestConfigSetAppliesEveryOptionOrNone(t *testing.T) {
	t.Parallel()
	s := ft.NewLab(t).NewSentinel(ft.Picket, "s1").Start()
	set := func(args ...any) []any {
		return append([]any{"SENTINEL", "CONFIG", "SET", "announce-port", 1}, args...)
	}
	get := func() string {
		return fmt.Sprint(s.Must("SENTINEL", "CONFIG", "GET", "loglevel", "announce-port").Fields())
	}
	refused(t, s, "^ERR Duplicate argument 'ANNOUNCE-port' to SENTINEL CONFIG SET$", set("ANNOUNCE-port", 2)...)
	refused(t, s, "^ERR Invalid argument 'nope' to SENTINEL CONFIG SET$", set("nope", 2)...)
	refused(t, s, "^ERR Invalid value 'x' to SENTINEL CONFIG SET 'resolve-hostnames'$", set("resolve-hostnames", "x")...)
	refused(t, s, "^ERR Missing argument 'loglevel' value$", set("loglevel")...)
	equal(t, "after the refusals", get(), "map[announce-port:0 loglevel:notice]")
	s.Must(set("loglevel", "warning")...)
	equal(t, "after a change", get(), "map[announce-port:1 loglevel:warning]")
}

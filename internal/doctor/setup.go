package doctor

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

const (
	// maxDirectReplicas is where a chain becomes worth its extra hop.
	maxDirectReplicas = 5
	mebibyte          = 1 << 20
)

// checkSetup looks for settings of the nodes that would make a failure cost more than it must.
func (e *exam) checkSetup() {
	for _, n := range e.best.Nodes() {
		addr, info := n.Addr(), e.group.Info(n)
		if info["rdb_last_bgsave_status"] == "err" || info["aof_last_write_status"] == "err" {
			e.add(e.standard(view.ProblemMisconf, addr, addr+" fails to write its data to disk"))
		}
	}
	info := e.group.Info(e.best.Primary)
	if e.best.Primary.Down() {
		return // there are more pressing things to read
	}
	if len(info) > 0 {
		e.checkPersistence(info)
		e.checkMinReplicas(info)
		e.checkFanOut(info)
		e.checkBacklog(info)
	}
	e.admitGaps(info)
}

// config is what the primary told of its settings, if anything.
func (e *exam) config() survey.Info {
	if n := e.group.Nodes[e.best.PrimaryAddr()]; n != nil {
		return n.Config
	}
	return nil
}

// successionLine is the primary and the nodes that may take its place, which need the same settings.
func (e *exam) successionLine() []string {
	addrs := []string{e.best.PrimaryAddr()}
	for _, n := range e.best.Promotable() {
		addrs = append(addrs, n.Addr())
	}
	return addrs
}

const keepIt = " Do the same on each node that may be promoted, and keep it with CONFIG REWRITE."

func (e *exam) checkPersistence(info survey.Info) {
	if save, known := e.config()["save"]; !known || save != "" || info["aof_enabled"] != "0" {
		return
	}
	addr := e.best.PrimaryAddr()
	f := Finding{
		Code: CodeNoPersistence, Severity: Warning, Subject: addr,
		Cause: fmt.Sprintf("the primary %s saves nothing to disk: if it restarts before a failover, it comes back empty and its replicas may copy that", addr),
		Fix:   "Turn on the append-only file, or add a save rule." + keepIt, Commands: onEach(e.successionLine(), "CONFIG", "SET", "appendonly", "yes"),
	}
	if e.best.Primary.Supervised {
		f.Cause = fmt.Sprintf("the primary %s saves nothing to disk: if all nodes stop at once, the data is gone", addr)
	}
	e.add(f)
}

// fenced is true if the primary stops by itself when it is cut off from the group.
func (e *exam) fenced() bool { return e.best.Primary.Supervised || e.best.Primary.Members > 0 }

func (e *exam) checkMinReplicas(info survey.Info) {
	// INFO has this field only while min-replicas-to-write is in force.
	if info.Has("min_slaves_good_slaves") || e.fenced() || len(e.best.Replicas) == 0 {
		return
	}
	addr := e.best.PrimaryAddr()
	f := Finding{
		Code: CodeNoMinReplicas, Severity: Warning, Subject: addr,
		Cause: fmt.Sprintf("the primary %s has no min-replicas-to-write: cut off from the group, it would go on taking writes, and lose them all", addr),
		Fix:   "Make it stop when no replica follows." + keepIt, Commands: onEach(e.successionLine(), "CONFIG", "SET", "min-replicas-to-write", "1"),
	}
	if len(e.best.Replicas) == 1 {
		f.Severity, f.Commands = Note, nil
		f.Fix = "Add a second replica, then set min-replicas-to-write 1. With only one, that would stop writes whenever either node is down."
	}
	e.add(f)
}

func (e *exam) checkFanOut(info survey.Info) {
	direct := int(info.Int("connected_slaves"))
	relay, ok := e.successor()
	// Leases and quorum durability count direct replicas only, and a shard has no chains.
	if direct <= maxDirectReplicas || e.fenced() || e.best.Shard != "" || !ok {
		return
	}
	host, port, _ := net.SplitHostPort(relay.Addr())
	var surplus []string
	for _, n := range slices.Backward(e.best.Replicas) {
		if addr := n.Addr(); len(surplus) < direct-maxDirectReplicas && n.RunID != relay.RunID && n.Upstream() == e.best.PrimaryAddr() {
			surplus = append(surplus, addr)
		}
	}
	f := Finding{
		Code: CodeManyReplicas, Severity: Warning, Subject: e.best.PrimaryAddr(),
		Cause: fmt.Sprintf("the primary %s sends every write to %d replicas, and a failover has to repoint them all", e.best.PrimaryAddr(), direct),
		Fix:   fmt.Sprintf("Make a chain: keep at most %d on the primary, and let the rest follow one of those.", maxDirectReplicas),
	}
	if e.allPicket() {
		f.Commands = onEach(surplus, "REPLICAOF", host, port)
	} else {
		f.Fix += " Redis Sentinel undoes a chain of replicas that it knows, so run SENTINEL RESET on each sentinel straight after."
	}
	e.add(f)
}

func (e *exam) checkBacklog(info survey.Info) {
	size := info.Int("repl_backlog_size")
	if e.group.Writes == nil || size <= 0 {
		return
	}
	rate := e.group.Writes.BytesPerSecond
	needed := float64(rate) * e.outage.Seconds()
	if float64(size) >= needed {
		return
	}
	advised := inMebibytes(2 * needed)
	e.add(Finding{
		Code: CodeSmallBacklog, Severity: Warning, Subject: e.best.PrimaryAddr(),
		Cause: fmt.Sprintf("at the measured %s/s, the backlog of %s holds %s of writes: a replica that is away for longer needs a full sync",
			human.Bytes(rate), human.Bytes(size), human.Millis(1000*float64(size)/float64(rate))),
		Fix:      fmt.Sprintf("Raise it to %s, twice the rate times an outage of %s.%s", advised, human.Duration(e.outage), keepIt),
		Commands: onEach(e.successionLine(), "CONFIG", "SET", "repl-backlog-size", advised),
	})
}

func inMebibytes(bytes float64) string { return fmt.Sprintf("%dmb", int64(bytes+mebibyte-1)/mebibyte) }

// roomyBufferLimit is at least twice the present limit, and twice the writes of an outage.
func (e *exam) roomyBufferLimit() string {
	hard := float64(256 * mebibyte) // Redis's default
	words := strings.Fields(e.config()["client-output-buffer-limit"])
	if i := max(slices.Index(words, "slave"), slices.Index(words, "replica")); i >= 0 && i+1 < len(words) {
		present, _ := strconv.ParseInt(words[i+1], 10, 64)
		hard = max(hard, float64(present))
	}
	if w := e.group.Writes; w != nil {
		hard = max(hard, float64(w.BytesPerSecond)*e.outage.Seconds())
	}
	return fmt.Sprintf("replica %s 0 0", inMebibytes(2*hard))
}

// admitGaps says what could not be checked, so that silence is not taken for health.
func (e *exam) admitGaps(info survey.Info) {
	var gaps []string
	direct := e.group.Nodes[e.best.PrimaryAddr()]
	if len(info) == 0 {
		gaps = append(gaps, "the primary's settings")
	} else if info["aof_enabled"] != "1" && !e.config().Has("save") {
		gaps = append(gaps, "persistence")
	}
	if direct == nil || !direct.RightsKnown {
		gaps = append(gaps, "the sentinels' ACL rights")
	}
	why, fix := "the primary will not tell this user", "Run picket doctor with a --node-user and --node-password that may run CONFIG GET, CLIENT LIST and ACL DRYRUN."
	switch {
	case direct == nil:
		why, fix = "the nodes were not asked", "Run picket doctor where it reaches the nodes."
	case direct.Fault != nil && direct.Fault.Kind == respclient.FaultAuth:
		why, fix = e.best.PrimaryAddr()+": "+direct.Fault.Text, "Give picket doctor the nodes' login, with --node-password and perhaps --node-user."
	case direct.Fault != nil:
		why, fix = e.best.PrimaryAddr()+": "+direct.Fault.Text, "Run picket doctor where it reaches the nodes."
	}
	if len(gaps) > 0 {
		e.add(Finding{Code: CodeNotChecked, Severity: Note, Cause: fmt.Sprintf("could not check %s (%s)", human.List(gaps), why), Fix: fix})
	}
	if e.group.Writes == nil && len(info) > 0 {
		e.add(Finding{
			Code: CodeNotChecked, Severity: Note, Subject: "repl-backlog-size",
			Cause: "could not check the backlog's size, for want of two readings of the primary's offset",
			Fix:   "Measure for longer: Redis Sentinel reads it every 10 s.", Commands: e.picket("doctor --sample 11s"),
		})
	}
}

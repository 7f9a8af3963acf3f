package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

const (
	// laggingSeconds is Redis's default for min-replicas-max-lag.
	laggingSeconds = 10
	// loopingSyncs is how many full syncs, beyond one for each replica, suggest a loop.
	loopingSyncs = 3
	// calmSeconds is the uptime for each full sync above which they are taken for ordinary.
	calmSeconds = 600
)

// explanations are the problems that say why a node counts as down.
var explanations = []string{
	view.ProblemAuth, view.ProblemTLS, view.ProblemACL, view.ProblemMisconf, view.ProblemLoading,
	view.ProblemRestartedLow, view.ProblemCycle,
}

func (e *exam) checkPrimary() {
	primary, addr := e.best.Primary, e.best.PrimaryAddr()
	if len(e.group.Who(func(v survey.View) bool { return v.Maintenance })) > 0 {
		f := e.standard(view.ProblemMaintenance, "", "the group is in maintenance, which holds back every automatic failover")
		f.Severity = Warning
		e.obstruct(f)
	}
	if leaders := e.group.Who(func(v survey.View) bool { return v.FailoverState != "" }); len(leaders) > 0 {
		e.add(Finding{
			Code: CodeFailoverRunning, Severity: Warning, Cause: "a failover is under way on " + human.List(leaders),
			Fix: "Let it finish, and look again.", Commands: e.picket("watch"),
		})
	}
	if down := e.group.Who(func(v survey.View) bool { return v.PrimaryAddr() == addr && v.Primary.Down() }); len(down) > 0 {
		f := Finding{
			Code: CodePrimaryDown, Severity: Critical, Subject: addr, SeenBy: down, Since: primary.DownSince,
			Cause: fmt.Sprintf("the primary %s is down for %d of %d sentinels%s", addr, len(down), e.best.Voters(), e.symptom(primary)),
			Fix:   "Bring it back, or remove what holds up the failover.",
		}
		if !primary.Down() {
			f.Severity, f.Fix = Warning, "Others reach it: check the network between those sentinels and the primary."
		} else if e.aliveHere(addr) && !e.found(addr, explanations...) {
			f.Fix = fixAliveHere
		}
		e.findings = slices.DeleteFunc(e.findings, func(f Finding) bool { return f.Code == view.ProblemUnreachable && f.Subject == addr })
		f.Group = e.group.Name
		e.findings = slices.Insert(e.findings, 0, f) // it is what the rest is about
		return
	}
	if primary.Role == "slave" {
		e.add(e.standard(view.ProblemCycle, addr, fmt.Sprintf("the primary %s says that it is a replica, and takes no writes", addr)))
	}
	if info := e.group.Info(primary); info["min_slaves_good_slaves"] == "0" {
		e.add(Finding{
			Code: CodeWritesRefused, Severity: Critical, Subject: addr,
			Cause:    fmt.Sprintf("the primary %s refuses writes: it has min-replicas-to-write, and no replica keeps up with it", addr),
			Fix:      "Bring a replica back. To take writes without one, and risk them, lift the limit for now.",
			Commands: on(addr, "CONFIG", "SET", "min-replicas-to-write", "0"),
		})
	}
	e.checkMembers()
}

func (e *exam) checkMembers() {
	if present, of, short := e.group.ShortOfMembers(); short {
		addr := e.best.PrimaryAddr()
		e.add(Finding{
			Code: CodeWritesRefused, Severity: Critical, Subject: addr,
			Cause: fmt.Sprintf("the primary %s refuses writes: it has %d of the %d nodes of its durability quorum", addr, present, of),
			Fix:   "Bring a missing node back. " + e.forceAdvice("--to", addr) + " The nodes that answer become the quorum.",
		})
	}
}

const fixAliveHere = "It is running, so check the sentinels' auth-user and auth-pass, their TLS settings, and the firewall between them and it."

func (e *exam) aliveHere(addr string) bool {
	n := e.group.Nodes[addr]
	return n != nil && (n.Fault == nil || n.Fault.Kind == respclient.FaultAuth)
}

// symptom ends a sentence that says that a node is down.
func (e *exam) symptom(n view.Node) string {
	addr := n.Addr()
	switch direct := e.group.Nodes[addr]; {
	case n.Error != "":
		return ": " + n.Error
	case e.aliveHere(addr):
		return ", although it answers from here"
	case direct != nil:
		return ": " + direct.Fault.Text
	}
	return ""
}

func (e *exam) checkReplicas() {
	var reasons []string
	for _, n := range e.best.Replicas {
		e.checkReplica(n)
		reasons = append(reasons, n.Addr()+" "+n.Unfit)
	}
	if _, ok := e.successor(); ok {
		return
	}
	cause := "no replica can be promoted: " + strings.Join(reasons, "; ")
	if len(reasons) == 0 {
		cause = "the group has no replica to promote"
	}
	e.obstruct(e.standard(view.ProblemNoCandidate, "", cause))
}

func (e *exam) checkReplica(n view.Node) {
	addr, primary := n.Addr(), e.group.Info(e.best.Primary)
	switch silence := primary.Followers()[addr].Int("lag"); {
	case e.found(addr, explanations...), e.found(addr, view.ProblemForeign, view.ProblemResyncLoop, CodeSyncRefused):
	case n.Down():
		f := e.standard(view.ProblemUnreachable, addr, fmt.Sprintf("the replica %s is down%s", addr, e.symptom(n)))
		if f.Since = n.DownSince; e.aliveHere(addr) {
			f.Fix = fixAliveHere
		}
		e.add(f)
	case n.Role == "master":
		e.add(Finding{
			Code: CodeSecondPrimary, Severity: Critical, Subject: addr,
			Cause: fmt.Sprintf("%s acts as a primary too, and what clients write to it will be lost", addr),
			Fix:   "The sentinels demote it, unless they are in maintenance, lack a majority or may not run REPLICAOF there. Keep clients away from it.",
		})
	case e.best.Primary.Down(): // no replica can have a link
	case !n.LinkUp:
		e.add(e.unlinked(n, primary))
	case silence > laggingSeconds:
		e.add(Finding{
			Code: CodeReplicaLagging, Severity: Warning, Subject: addr,
			Cause: fmt.Sprintf("the replica %s has confirmed nothing for %d s, and is %s behind", addr, silence, human.Bytes(n.LagBytes)),
			Fix:   "Look for a slow command, a full CPU or a slow network on that replica.", Commands: on(addr, "SLOWLOG", "GET"),
		})
	}
}

func (e *exam) unlinked(n view.Node, primary survey.Info) Finding {
	addr, info := n.Addr(), e.group.Info(n)
	// A Picket sentinel counts each replica's tries; with Redis's, only the primary's total is known.
	syncs := primary.Int("sync_full")
	extra, growing := syncs-int64(len(e.best.Replicas)), e.group.Writes != nil && e.group.Writes.FullSyncs > 0
	if !e.best.Picket && extra >= loopingSyncs && (growing || primary.Int("uptime_in_seconds") < extra*calmSeconds) {
		return e.standard(view.ProblemResyncLoop, addr, fmt.Sprintf(
			"%s seems to be in a resync loop: it has no link, and the primary has begun %d full syncs for %s; "+
				"the usual cause is its client-output-buffer-limit", addr, syncs, human.Count(len(e.best.Replicas), "replica")))
	}
	f := Finding{
		Code: CodeReplicaUnlinked, Severity: Warning, Subject: addr,
		Cause: fmt.Sprintf("the replica %s has no link to %s", addr, n.Upstream()),
		Fix:   "Its log says why. Check its masterauth, masteruser and tls-replication, and the network between the two.",
	}
	switch {
	case info["master_sync_in_progress"] == "1":
		f.Cause, f.Fix = fmt.Sprintf("the replica %s is still receiving a full sync", addr), "Let it finish. Until then it protects nothing."
	case info["master_link_error"] != "":
		f.Cause += ": " + info["master_link_error"]
	}
	return f
}

package doctor

import (
	"slices"

	"github.com/picket-ha/picket/internal/view"
)

type remedy struct {
	severity Severity
	fix      string
}

// remedies has an entry for each problem that a sentinel reports.
var remedies = map[string]remedy{
	view.ProblemNoQuorum: {Critical, "Start the sentinels that are missing, or mend the network to them. " +
		"If the quorum is more than there are sentinels, lower it."},
	view.ProblemNoMajority: {Critical, "Start the sentinels that are missing, or mend the network to them."},
	view.ProblemNoCandidate: {Critical, "Start the nodes that are missing, with their data, or remove one replica's reason: " +
		"let it sync, or give it a replica-priority above 0. A group without a replica needs one."},
	view.ProblemAborted:     {Warning, "Remove the reason given. A failover is tried again by itself; a switchover must be asked for again."},
	view.ProblemForced:      {Warning, "Check whether the last writes to the old primary were lost. A supervised node keeps what it held in its set-aside file."},
	view.ProblemMaintenance: {Critical, "End the maintenance when the work is done."},
	view.ProblemAbsentVoter: {Warning, "Start that sentinel, or mend the network to it."},
	view.ProblemPeerAuth: {Critical, "Give every sentinel a sentinel-user and sentinel-pass that the others accept, " +
		"or the same requirepass. SENTINEL CONFIG SET changes the first two without a restart."},
	view.ProblemPaused:    {Warning, "Look on that sentinel's host for swapping, a CPU limit, or a suspended or migrated machine."},
	view.ProblemStateFile: {Critical, "Free space on that sentinel's disk, or point sentinel state-file at a folder that it can write."},
	view.ProblemDNS:       {Warning, "Restore the DNS record, or the resolver on the sentinels' hosts. Until then a change of address goes unseen."},
	view.ProblemTLS: {Warning, "Give that server a current certificate, signed by an authority in the sentinels' tls-ca-cert-file, " +
		"and check that both ends use TLS on that port."},
	view.ProblemAuth: {Critical, "Give the sentinels the node's login, with picket group set GROUP auth-pass - (and auth-user), " +
		"or correct the password on the node."},
	view.ProblemACL: {Critical, "Grant the command to that user on every node with ACL SETUSER, and save the change. " +
		"If the command is renamed, map it with sentinel rename-command."},
	view.ProblemUnreachable: {Warning, "Start the node, or mend the network to it. Behind NAT, set its replica-announce-ip and replica-announce-port."},
	view.ProblemLoading:     {Warning, "Let it finish loading; it then rejoins by itself. Find out why it restarted."},
	view.ProblemMisconf:     {Critical, "Free space in that node's dir, or restore the folder and its permissions. Then make it save."},
	view.ProblemMismatch:    {Warning, "Name the present primary in that sentinel's monitor line."},
	view.ProblemCycle: {Critical, "The sentinels promote the node with the most data. Find what sent REPLICAOF to the primary, " +
		"or left a replicaof line in its config."},
	view.ProblemRestartedLow: {Critical, "The sentinels pick the best copy once the nodes that may hold it answer, so start those, " +
		"and wipe none. Afterwards turn on persistence, or keep the service manager from restarting a primary at once."},
	view.ProblemForeign: {Warning, "Another group's node has taken this address. Give the groups different passwords, " +
		"and put this group's own node back."},
	view.ProblemResyncLoop: {Warning, "Raise the primary's client-output-buffer-limit for replicas above what is written during " +
		"one full sync, if it has the memory, or slow the writes until the replica has synced."},
	view.ProblemDurability: {Warning, "Make every node of the group a running Picket node, or set durability to async."},
	view.ProblemUnclean: {Warning, "Check whether the last writes before the outage are there. A supervised node keeps what it held " +
		"in its set-aside file. Under appendfsync always, nodes can show that they lost nothing."},
	view.ProblemStranger: {Warning, "Start the other sentinels, or mend the network to them, and they admit this one. If most of them " +
		"lost their files, start a sentinel at each voter's address, and every node."},
	view.ProblemResetRefused: {Warning, "Run SENTINEL RESET again when a majority of the sentinels answer, and the primary takes writes."},

	view.ProblemClusterUnread: {Critical, "Start a node of the cluster, or mend the network to it. If it is running, " +
		"give the sentinels its login with picket group set, and their user the right +picket."},
	view.ProblemNotACluster: {Critical, "Create the cluster, or name one of its nodes instead: " +
		"edit the monitor-cluster line, or use picket group remove and picket group add --cluster."},
	view.ProblemUnsupervised: {Critical, "Start the shard's nodes, and check that the sentinels reach them at the addresses that they announce. " +
		"If they are gone for good, run CLUSTER FORGET for each, which gives up their keys."},
	view.ProblemUnassigned:  {Critical, "Give the slots an owner. Keys that a removed shard held are not brought back by that."},
	view.ProblemStalled:     {Warning, "If no reshard is running, complete the migration. Until then its slot costs a redirect, and may refuse commands with several keys."},
	view.ProblemDoubleClaim: {Warning, "Find what gave the slots to two shards. Keys that the loser holds in them cannot be reached."},
}

// unknownRemedy is for the problems of a sentinel that is newer than this program.
var unknownRemedy = remedy{Warning, "See the log of the sentinel that reports it."}

// usual returns a finding with the usual severity and fix of a problem.
func usual(code, group, subject, cause string) Finding {
	r, ok := remedies[code]
	if !ok {
		r = unknownRemedy
	}
	return Finding{Code: code, Severity: r.severity, Group: group, Subject: subject, Cause: cause, Fix: r.fix}
}

// standard is usual, with the commands that suit the group.
func (e *exam) standard(code, subject, cause string) Finding {
	f := usual(code, e.group.Name, subject, cause)
	switch code {
	case view.ProblemMaintenance:
		f.Commands = e.picket("maintenance", "off")
	case view.ProblemAborted, view.ProblemForced:
		f.Commands = e.picket("history")
	case view.ProblemMisconf:
		f.Commands = on(subject, "BGSAVE")
	case view.ProblemForeign, view.ProblemAbsentVoter:
		e.offerReset(&f)
	case view.ProblemNoMajority, view.ProblemStranger:
		if e.needsConsent() || !e.group.Serving() { // otherwise a reset will do
			f.Fix += " " + e.forceAdvice()
		}
	case view.ProblemNoCandidate:
		if e.allPicket() && !e.group.Serving() {
			f.Fix += " " + e.forceAdvice()
		}
		for _, n := range e.best.Replicas {
			if n.Priority == 0 && !n.Down() {
				f.Commands = on(n.Addr(), "CONFIG", "SET", "replica-priority", "100")
			}
		}
	case view.ProblemResyncLoop:
		f.Commands = on(e.best.PrimaryAddr(), "CONFIG", "SET", "client-output-buffer-limit", e.roomyBufferLimit())
	}
	return f
}

func (e *exam) relayProblems() {
	for _, v := range e.group.Views {
		e.findings = relay(e.findings, v.Sentinel, v.Problems, func(p view.Problem) Finding { return e.standard(p.Code, p.Subject, p.Text) })
	}
}

// relay adds a sentinel's problems, as one finding each however many sentinels report it.
func relay(findings []Finding, sentinel string, problems []view.Problem, first func(view.Problem) Finding) []Finding {
	for _, p := range problems {
		i := slices.IndexFunc(findings, func(f Finding) bool {
			return f.Code == p.Code && f.Subject == p.Subject && f.Past == p.Past && (!p.Past || f.Cause == p.Text)
		})
		if i < 0 {
			i, findings = len(findings), append(findings, first(p))
		}
		f := &findings[i]
		if f.Past = p.Past; p.Past {
			f.Severity = Note
		}
		if f.Since.IsZero() || p.Since.Before(f.Since) {
			f.Since = p.Since
		}
		f.SeenBy = append(f.SeenBy, sentinel)
		slices.Sort(f.SeenBy)
	}
	return findings
}

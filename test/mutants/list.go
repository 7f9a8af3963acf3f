package main

// numberedRules are those of docs/guarantees.md. A seed must catch some mutant of each.
var numberedRules = []string{"1", "2", "3", "4", "5", "6", "7", "8", "9", "10"}

var mutants = []mutant{
	// The sentinels keep one record for each group.
	{"1", "a-minority-elects", "election/fleet.go", []edit{
		{`return f.count(agrees) >= f.Quorum && f.Carries(self, agrees)`, `return true`},
	}, []int{1}},
	{"1", "memory-is-not-restored", "sentinel/internal/group/memory.go", []edit{
		{`g.topology.Merge(d.ConfigEpoch, d.Memory)`, `g.topology.Merge(d.ConfigEpoch, failover.Memory{})`},
	}, []int{0}},
	{"1", "replaced-primary-stays-in-sync", "failover/memory.go", []edit{
		{`t.setInSync(n, n == t.primary)`, `t.setInSync(n, true)`},
	}, nil},
	{"1", "older-hint-wins-a-merge", "failover/memory.go", []edit{
		always(`order > 0 || (order == 0 && h.InSync)`),
	}, nil},
	{"1", "outlived-report-is-kept", "failover/restart.go", []edit{
		never(`p.Report.Primary && mayBeOlder`),
	}, nil},
	{"1", "hello-vouches-for-any-run", "failover/lineage.go", []edit{
		never(`r.RunID != n.hint.RunID`),
	}, nil},

	// Copies are compared in one way.
	{"2", "forks-are-ignored", "internal/protocol/position.go", []edit{
		{`min(p.Offset, h.Fork)`, `p.Offset`},
	}, []int{8}},
	{"2", "offset-alone-ranks", "internal/protocol/position.go", []edit{
		{`cmp.Compare(s.Held, o.Held), cmp.Compare(s.Recorded, o.Recorded), cmp.Compare(s.Inherited, o.Inherited), `, ``},
	}, nil},
	{"2", "copy-without-position-vouches", "failover/rank.go", []edit{
		{`unknown, "has data, but no position by which to compare it"`, `unknown, ""`},
	}, []int{75}},
	{"2", "own-branch-counts-in-a-quorum", "failover/rank.go", []edit{
		always(`!onOwnBranch`),
	}, nil},

	// A Picket node's data always carries its position.
	{"3", "any-restart-is-intact", "internal/supervision/restart.go", []edit{
		always(`cleanShutdown || replayedSyncedAOF || nothingAtStake`),
	}, []int{2}},
	{"3", "unsynced-log-is-proof", "internal/supervision/restart.go", []edit{
		{`n.state.SyncedLog && loaded.FromLog`, `loaded.FromLog`},
	}, []int{65}},
	{"3", "snapshot-passes-for-the-log", "internal/supervision/restart.go", []edit{
		{`&& loaded.FromLog `, ``},
	}, []int{64}},
	{"3", "any-data-fits-a-clean-stop", "internal/supervision/restart.go", []edit{
		{`n.state.StoppedAt == n.stopRecord(false)`, `n.state.StoppedAt != ""`},
	}, nil},
	{"3", "failed-claim-is-not-withdrawn", "internal/supervision/restart.go", []edit{
		{` && !n.claimInDoubt`, ``},
	}, nil},
	{"3", "data-without-state-is-intact", "internal/supervision/restart.go", []edit{
		{`!n.hadState && !loaded.HasPosition`, `!n.hadState`},
	}, nil},

	// One procedure picks the primary.
	{"4", "recovery-waits-for-nobody", "failover/assess.go", []edit{
		{`absent = t.absent(a)`, `absent = nil`},
	}, []int{13}},
	{"4", "one-intact-member-vouches", "failover/quorum.go", []edit{
		{`(size + 1) / 2`, `min(size, 1)`},
	}, []int{30}},
	{"4", "node-that-lost-data-vouches", "failover/rank.go", []edit{
		never(`max(held, 0) < had && !unchanged`),
	}, nil},
	{"4", "quorum-is-never-formed-anew", "failover/promote.go", []edit{
		{`case a.assessment.reform:`, `case false:`},
	}, []int{2}},
	{"4", "winner-is-not-brought-level", "failover/unplanned.go", []edit{
		never(`winner.lacks(source)`),
	}, []int{18}},
	{"4", "priority-0-blocks-a-recovery", "failover/quorum.go", []edit{
		never(`ok && !slices.ContainsFunc(ranked, mayLead)`),
	}, nil},
	{"4", "outdated-replica-vouches-again", "failover/restart.go", []edit{
		never(`c.kind == known && !c.trusted`),
	}, nil},
	{"4", "restarted-winner-is-promoted", "failover/promote.go", []edit{
		never(`c.runID != n.Report.RunID`),
	}, nil},
	{"4", "returning-node-is-not-compared", "failover/unplanned.go", []edit{
		never(`n.answers() && n.inSync() && !wasHeard`),
	}, nil},

	// The node that would lose data decides on a full sync.
	{"5", "any-full-sync-is-taken", "internal/supervision/overwrite.go", []edit{
		always(`losesNothing || n.mandate.any || withoutRecords`),
	}, nil},
	{"5", "nothing-is-set-aside", "internal/supervision/overwrite.go", []edit{
		never(`hasKeys && !losesNothing`),
	}, []int{27}},
	{"5", "outdated-record-is-stored", "internal/supervision/overwrite.go", []edit{
		never(`n.record.Outdates(record)`),
	}, nil},

	// Whoever lost its files is a stranger.
	{"6", "myid-is-the-identity", "sentinel/internal/group/group.go", []edit{
		{`cmp.Or(d.Identity, o.Identity)`, `cmp.Or(o.Self)`},
	}, []int{11}},
	{"6", "copies-on-nodes-are-ignored", "sentinel/internal/group/memory.go", []edit{
		always(`c.Primary == "" || !wire.ValidAddr(c.Primary)`),
	}, []int{11}},
	{"6", "lost-voters-are-never-replaced", "sentinel/internal/group/amend.go", []edit{
		never(`g.voters.Recorded() && !g.voters.Majority(g.present)`),
	}, []int{2}},

	// A lease names the voters and the replicas.
	{"7", "any-sentinel-stands-in", "internal/supervision/lease.go", []edit{
		{`if voters.Majority(lasts) {`, `if voters.Majority(lasts) || len(grants) > len(voters.Set)/2 {`},
	}, []int{87}},
	{"7", "any-replica-stands-in", "internal/supervision/lease.go", []edit{
		{`l.replicaCount > 0 && len(l.promises) >= l.replicaCount`, `len(l.promises) >= max(l.replicaCount, 1)`},
	}, nil},
	{"7", "no-named-replica-is-fenced", "failover/unplanned.go", []edit{
		{`if !bound {`, `if false && !bound {`},
	}, nil},
	{"7", "grant-for-another-node-counts", "internal/supervision/gate.go", []edit{
		always(`g.Node == "" || g.Node == n.state.NodeID`),
	}, nil},
	{"7", "revived-lease-is-not-waited-out", "failover/unplanned.go", []edit{
		never(`fenced(a.old) && !r.Primary`),
	}, []int{152502}},

	// The voters and the members change only with the consent of the old set.
	{"8", "voters-change-in-one-step", "sentinel/internal/group/amend.go", []edit{
		{`Set: next, Previous: g.voters.Set}`, `Set: next}`},
	}, []int{10}},
	{"8", "old-voters-do-not-count", "internal/protocol/voters.go", []edit{
		{` && majority(v.Previous, agrees)`, ``},
	}, nil},
	{"8", "any-half-is-a-majority", "internal/protocol/voters.go", []edit{
		always(`len(set) == 0 || agrees(set[len(set)-1].Identity)`),
	}, nil},
	{"8", "reset-needs-no-consent", "sentinel/internal/group/reset.go", []edit{
		{`guarded, serving := g.topology.Guarded(),`, `guarded, serving := false,`},
	}, []int{19}},
	{"8", "old-members-do-not-commit", "internal/supervision/entry.go", []edit{
		{`, majorityOffset(e.Previous, held))`, `)`},
	}, nil},
	{"8", "old-members-are-not-fenced", "failover/quorum.go", []edit{
		{`, meets(previous, len(previous)))`, `)`},
	}, nil},
	{"8", "quorum-shrinks-behind-a-member", "failover/assess.go", []edit{
		always(`t.unplaced(p, p.PreviousMembers) == 0`),
	}, nil},

	// FORCE skips waiting, but never comparing.
	{"9", "force-does-not-compare", "failover/choose.go", []edit{
		{"if best, ok := mostAdvanced(ranked, forcible); ok {\n\t\t\treturn best, nil", "if i := slices.IndexFunc(ranked, forcible); i >= 0 {\n\t\t\treturn ranked[i], nil"},
	}, []int{454}},
	{"9", "force-hides-its-loss", "failover/unplanned.go", []edit{
		always(`len(losses) == 0`),
	}, nil},

	// A change while a node runs is deliberate, and one across a restart is an accident.
	{"10", "deliberate-change-stays", "failover/repair.go", []edit{
		{`now.Sub(n.deliberateAt) < deliberateGrace`, `n.Deliberate()`},
	}, []int{23}},
	{"10", "deliberate-change-gets-no-time", "failover/repair.go", []edit{
		never(`now.Sub(n.deliberateAt) < deliberateGrace`),
	}, nil},
	{"10", "restart-counts-as-deliberate", "failover/intent.go", []edit{
		never(`r.RunID != lastRunID || last.Loading`),
	}, nil},

	// Elections.
	{"votes", "two-in-one-epoch", "election/voting.go", []edit{
		{`asked.Epoch <= e.vote.Epoch`, `asked.Epoch < e.vote.Epoch`},
	}, []int{0}},
	{"votes", "sent-before-stored", "sentinel/internal/group/election.go", []edit{
		{`g.saveBeforeSending() // the vote`, `g.out.Save = true // the vote`},
	}, []int{0}},

	// Failovers.
	{"failover", "compares-without-fencing", "failover/unplanned.go", []edit{
		{`a.fence(a.selectReplica)`, `a.selectReplica()`},
	}, []int{0}},
	{"failover", "stock-replicas-are-not-fenced", "failover/unplanned.go", []edit{
		{`if syncing || guarded || fenceable {`, `if (syncing || guarded || fenceable) && n.Report.Picket != nil {`},
	}, []int{98}},
	{"failover", "leases-are-not-waited-out", "failover/unplanned.go", []edit{
		never(`end.After(a.now)`),
	}, []int{34}},
	{"failover", "no-restart-protection", "failover/restart.go", []edit{
		always(`!t.Config.RestartProtection`),
	}, []int{13}},
	{"failover", "outdated-order-is-obeyed", "internal/supervision/orders.go", []edit{
		{`if order.Before(n.order) {`, `if order.Before(n.order) && order.Epoch == n.order.Epoch {`},
	}, nil},

	// Leases.
	{"lease", "granted-after-a-vote", "sentinel/internal/group/lease.go", []edit{
		{`mayBeReplaced := g.hasOpenVote()`, `mayBeReplaced := false`},
	}, []int{9}},

	// Quorum durability.
	{"quorum", "commits-without-own-entry", "internal/supervision/commit.go", []edit{
		always(`offset >= t.entryEnd`),
	}, nil},
	{"quorum", "read-needs-no-barrier", "internal/supervision/commit.go", []edit{
		{`return after + 1`, `return after`},
	}, nil},
}

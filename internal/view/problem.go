package view

import "time"

// Problem is something that an operator should know. It is logged, published
// on +problem and, when it ends, on -problem.
type Problem struct {
	Code string `json:"code"`
	// Subject is the address or id that the problem is about, if any.
	Subject string    `json:"subject,omitempty"`
	Text    string    `json:"text"`
	Since   time.Time `json:"since"`
	// Past marks an incident that is over, and stays listed for ten minutes.
	Past bool `json:"past"`
}

// The codes of problems.
const (
	ProblemNoQuorum     = "no-quorum"           // the primary is down here, but too few agree
	ProblemNoMajority   = "no-majority"         // too few voters answer to elect a leader
	ProblemNoCandidate  = "no-candidate"        // no replica may be promoted; gives each one's reason
	ProblemAborted      = "failover-aborted"    // a failover or switchover was refused or gave up
	ProblemForced       = "failover-forced"     // a switchover fell back to FORCE
	ProblemMaintenance  = "maintenance"         // the primary is down and maintenance holds the failover
	ProblemAbsentVoter  = "absent-voter"        // a voter does not answer
	ProblemPeerAuth     = "peer-auth"           // a peer rejects this sentinel's login
	ProblemPaused       = "sentinel-paused"     // this process did not run for a while
	ProblemStateFile    = "state-file"          // the state cannot be saved, so this sentinel cannot vote
	ProblemDNS          = "dns"                 // a name does not resolve
	ProblemTLS          = "tls"                 // a handshake or certificate fails
	ProblemAuth         = "node-auth"           // a node rejects the login
	ProblemACL          = "acl"                 // a node refuses a command
	ProblemUnreachable  = "unreachable"         // a node does not answer at its address
	ProblemLoading      = "loading"             // a restarted primary is still loading
	ProblemMisconf      = "misconf"             // a node cannot save and refuses writes
	ProblemMismatch     = "primary-mismatch"    // the configured primary was a replica
	ProblemCycle        = "primary-is-replica"  // the primary was made a replica, perhaps in a cycle
	ProblemRestartedLow = "restarted-with-less" // the primary came back with less than a replica holds
	ProblemForeign      = "foreign-node"        // a node holds data of another lineage
	ProblemResyncLoop   = "resync-loop"         // full syncs keep failing
	ProblemDurability   = "durability"          // quorum durability is asked for but not in force
	ProblemUnclean      = "unclean-recovery"    // a primary was named although no node could show that it lost nothing
	ProblemStranger     = "not-a-voter"         // this sentinel has not been admitted to the recorded voters
	ProblemResetRefused = "reset-refused"       // SENTINEL RESET could not get the consent that a guarded group needs
)

// The codes of a cluster's problems.
const (
	ProblemClusterUnread = "cluster-unreachable" // no node tells of the shards
	ProblemNotACluster   = "not-a-cluster"       // the seed is not in a cluster of Picket nodes
	ProblemUnsupervised  = "shard-unsupervised"  // a shard has no group
	ProblemUnassigned    = "slots-unassigned"    // no shard owns some slots
	ProblemStalled       = "migration-stalled"   // a slot has been migrating for over a minute
	ProblemDoubleClaim   = "slot-claimed-twice"  // two shards claimed a slot, and the higher epoch won
)

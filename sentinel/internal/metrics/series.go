package metrics

import "github.com/prometheus/client_golang/prometheus"

var (
	groupCount     = gauge[int]("groups", "Groups that this sentinel supervises.")
	gossipMembers  = gauge[int]("gossip_members", "Live members of the gossip, this sentinel included.")
	scriptsRunning = gauge[int]("scripts_running", "Notification and reconfiguration scripts that are running.")
	scriptsQueued  = gauge[int]("scripts_queued", "Scripts that are running or waiting to.")
	scriptRuns     = counter("scripts_total", "Scripts that left the queue, by result.", "result")

	primaryUp          = flag("primary_up", "Whether the group's primary answers this sentinel.", "group")
	subjectivelyDown   = flag("primary_subjectively_down", "Whether this sentinel calls the primary down.", "group")
	objectivelyDown    = flag("primary_objectively_down", "Whether a quorum calls the primary down.", "group")
	quorumReachable    = flag("quorum_reachable", "Whether enough sentinels answer to elect a leader.", "group")
	maintenance        = flag("maintenance", "Whether automatic failovers and repairs are held.", "group")
	inProgress         = flag("failover_in_progress", "Whether an election or a failover is under way.", "group")
	votersKnown        = gauge[int]("voters", "Sentinels that count towards the majority, this one included.", "group")
	votersReachable    = gauge[int]("voters_reachable", "Voters that answer, this sentinel included.", "group")
	replicasKnown      = gauge[int]("replicas", "Known replicas.", "group")
	replicasPromotable = gauge[int]("replicas_promotable", "Replicas that could be promoted now.", "group")
	currentEpoch       = gauge[uint64]("current_epoch", "The highest election epoch seen.", "group")
	configEpoch        = gauge[uint64]("config_epoch", "The epoch in which the primary was named.", "group")
	durabilityMembers  = gauge[int]("durability_members", "Nodes that count under quorum durability; 0 if it is not in force.", "group")
	leaseSeconds       = gauge[float64]("primary_lease_seconds", "What remained of a supervised primary's lease at its last INFO.", "group")
	problems           = gauge[int]("problems", "Open problems, by code.", "group", "code")
	failovers          = counter("failovers_total", "Changes of primary that this sentinel saw.", "group")
	aborted            = counter("failovers_aborted_total", "Attempts that this sentinel led and gave up.", "group")
	elections          = counter("elections_total", "Campaigns of this sentinel, by result.", "group", "result")
	repairs            = counter("repairs_total", "Nodes that this sentinel demoted or repointed outside a failover.", "group")
	leaseGrants        = counter("lease_grants_total", "Leases that this sentinel granted.", "group")

	// A cluster's name is in the label group, since many installations add a label named cluster to every series.
	clusterShards     = gauge[int]("cluster_shards", "Shards of the cluster, with or without slots.", "group")
	clusterSlots      = gauge[int]("cluster_slots", "Slots that are served, that belong to a shard whose primary is down, or that are unassigned.", "group", "state")
	clusterMigrations = gauge[int]("cluster_migrations", "Slots that are migrating.", "group")
	clusterConflicts  = gauge[int]("cluster_slot_conflicts", "Double claims of slots that were first seen in the last ten minutes.", "group")
	shardSlots        = gauge[int]("shard_slots", "Slots that the shard owns.", "group")

	nodeUp      = flag("instance_up", "Whether the node answers this sentinel.", "group", "addr", "role")
	pingSeconds = gauge[float64]("instance_ping_seconds", "Round trip of the last answered PING.", "group", "addr")
	lagBytes    = gauge[int64]("replica_lag_bytes", "How far the replica was behind at the last INFO.", "group", "addr")
	linkUp      = flag("replica_link_up", "Whether the replica's replication link is up.", "group", "addr")
)

type number interface {
	int | int64 | uint64 | float64
}

type series[T number] struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

func gauge[T number](name, help string, labels ...string) series[T] {
	return series[T]{prometheus.NewDesc("picket_"+name, help, labels, nil), prometheus.GaugeValue}
}

func counter(name, help string, labels ...string) series[uint64] {
	s := gauge[uint64](name, help, labels...)
	s.kind = prometheus.CounterValue
	return s
}

func (s series[T]) send(ch chan<- prometheus.Metric, value T, labels ...string) {
	metric, err := prometheus.NewConstMetric(s.desc, s.kind, float64(value), labels...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(s.desc, err)
	}
	ch <- metric
}

type flagSeries struct{ series[int] }

func flag(name, help string, labels ...string) flagSeries {
	return flagSeries{gauge[int](name, help, labels...)}
}

func (s flagSeries) send(ch chan<- prometheus.Metric, on bool, labels ...string) {
	value := 0
	if on {
		value = 1
	}
	s.series.send(ch, value, labels...)
}

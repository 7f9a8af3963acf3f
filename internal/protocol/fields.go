// Package protocol holds what the roles must agree on without importing each
// other: the names of INFO fields, the allowance for clocks that drift, what a
// majority of voters is, and how two copies of the data compare. It is pure.
package protocol

import "math"

// FieldPrefix begins every INFO field that only Picket reports.
const FieldPrefix = "picket_"

// The fields that a supervised node adds to INFO.
const (
	FieldNodeID          = "picket_node_id"
	FieldShardID         = "picket_shard_id"
	FieldEpoch           = "picket_epoch"
	FieldDataEpoch       = "picket_data_epoch"
	FieldFenced          = "picket_fenced"
	FieldIntact          = "picket_intact"
	FieldSupervised      = "picket_supervised"
	FieldWritable        = "picket_writable"
	FieldLeaseMs         = "picket_lease_ms"
	FieldPromiseMs       = "picket_promise_ms"
	FieldMembers         = "picket_members"
	FieldPreviousMembers = "picket_previous_members"
	FieldProtocol        = "picket_protocol"
	FieldAuthor          = "picket_author"
	FieldStopping        = "picket_stopping"
	FieldLeaseReplicas   = "picket_lease_replicas"
	FieldLeaseBallot     = "picket_lease_ballot"
	FieldBranches        = "picket_branches"
	FieldRecord          = "picket_record"
)

// Version is what a node reports as FieldProtocol. One that reports none speaks
// version 1, and is sent no record, no named grant and no history in an order.
const Version = 2

// FieldGossipMembers is the field by which a Picket sentinel is told from Redis's.
const FieldGossipMembers = "picket_gossip_members"

// RepairStep is the step of an order given outside a failover. It is above
// every step of the failover that opened its epoch.
const RepairStep = math.MaxInt32

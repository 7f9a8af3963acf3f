// Package protocol holds what the roles must agree on without importing each
// other: the names of INFO fields, the numbering of orders, and the allowance
// for clocks that drift. It is pure.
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
)

// FieldGossipMembers is the field by which a Picket sentinel is told from Redis's.
const FieldGossipMembers = "picket_gossip_members"

// RepairStep is the step of an order given outside a failover. It is above
// every step of the failover that opened its epoch.
const RepairStep = math.MaxInt32

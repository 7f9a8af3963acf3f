package view

// EventKind describes a pub/sub channel of the sentinel.
type EventKind struct {
	Name string
	// Payload uses INSTANCE for `TYPE NAME IP PORT`, which for a replica or a
	// sentinel goes on with `@ GROUP IP PORT`. For a cluster it is `cluster NAME IP PORT`, with the seed.
	Payload string
	Meaning string
	// Notifies is true if the event is a warning and runs the notification script.
	Notifies bool
}

// Events lists every event that a sentinel publishes.
var Events = []EventKind{
	{"+monitor", "INSTANCE quorum N", "A group is now supervised.", true},
	{"-monitor", "INSTANCE", "A group was removed.", true},
	{"+cluster", "INSTANCE quorum N", "A cluster was added, and the sentinel is looking for its shards. Picket only.", true},
	{"-cluster", "INSTANCE", "A cluster was removed. Picket only.", true},
	{"+set", "INSTANCE OPTION VALUE", "A setting was changed. Passwords are hidden.", true},
	{"+reset-master", "INSTANCE", "SENTINEL RESET was run.", true},
	{"+slave", "INSTANCE", "A replica was discovered, or now belongs to a new primary.", false},
	{"-slave", "INSTANCE", "A cluster's node has left the shard, or moved to another address. Picket only.", false},
	{"+sentinel", "INSTANCE", "A sentinel became a voter.", false},
	{"-sentinel", "INSTANCE", "An absent voter was forgotten. Picket only.", false},
	{"+sentinel-address-switch", "INSTANCE ip IP port PORT for ID", "A known sentinel has a new address.", false},
	{"+sentinel-invalid-addr", "INSTANCE", "A new id has taken this sentinel's address.", false},
	{"+sdown", "INSTANCE", "This sentinel calls the instance down.", true},
	{"-sdown", "INSTANCE", "The instance answers again.", true},
	{"+odown", "INSTANCE #quorum N/QUORUM", "A quorum calls the primary down.", true},
	{"-odown", "INSTANCE", "A quorum no longer calls the primary down.", true},
	{"+reboot", "INSTANCE", "The node has a new run ID.", false},
	{"+role-change", "INSTANCE new reported role is ROLE", "The node now reports its expected role.", false},
	{"-role-change", "INSTANCE new reported role is ROLE", "The node now reports the other role.", false},
	{"+new-epoch", "EPOCH", "A group's epoch rose.", true},
	{"+try-failover", "INSTANCE", "This sentinel asks for votes.", true},
	{"+vote-for-leader", "ID EPOCH", "This sentinel voted.", true},
	{"+elected-leader", "INSTANCE", "This sentinel won the election.", true},
	{"+failover-state-select-slave", "INSTANCE", "The leader is choosing a replica.", true},
	{"+selected-slave", "INSTANCE", "The leader chose this replica.", true},
	{"+failover-state-send-slaveof-noone", "INSTANCE", "The leader is about to promote the chosen replica.", false},
	{"+failover-state-wait-promotion", "INSTANCE", "The leader sent the promotion, and waits for the result.", false},
	{"+promoted-slave", "INSTANCE", "The replica is now a primary.", true},
	{"+failover-state-reconf-slaves", "INSTANCE", "The leader is repointing the other replicas.", true},
	{"+slave-reconf-sent", "INSTANCE", "The replica was told to follow the new primary.", false},
	{"+slave-reconf-inprog", "INSTANCE", "The replica names the new primary.", false},
	{"+slave-reconf-done", "INSTANCE", "The replica's link to the new primary is up.", false},
	{"-slave-reconf-sent-timeout", "INSTANCE", "The replica did not obey in time, and is left to the repairs.", false},
	{"+slave-reconf-sent-be", "INSTANCE", "failover-timeout passed, so the replica was repointed without waiting for parallel-syncs.", false},
	{"+failover-end-for-timeout", "INSTANCE", "failover-timeout ended the repointing.", true},
	{"+failover-end", "INSTANCE", "The failover is complete.", true},
	{"-failover-abort-not-elected", "INSTANCE", "This sentinel lost the election, or its majority while it was the leader.", true},
	{"-failover-abort-no-good-slave", "INSTANCE", "No replica may be promoted.", true},
	{"-failover-abort-slave-timeout", "INSTANCE", "The chosen replica did not catch up or was not promoted.", true},
	{"+config-update-from", "INSTANCE", "That sentinel named a newer primary.", true},
	{"+switch-master", "GROUP OLD-IP OLD-PORT NEW-IP NEW-PORT", "The group has a new primary.", true},
	{"+convert-to-slave", "INSTANCE", "A second primary is being demoted.", false},
	{"+fix-slave-config", "INSTANCE", "A replica that is fenced, or follows the wrong node, is being pointed at the primary.", false},
	{"+problem", "CODE INSTANCE TEXT", "Something needs attention. Picket only.", false},
	{"-problem", "CODE INSTANCE TEXT", "The problem is over. Picket only.", false},
	{"-script-error", "PATH SIGNAL CODE", "A script failed for good.", false},
	{"-script-timeout", "PATH PID", "A script ran too long and was killed.", false},
}

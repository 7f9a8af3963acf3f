package wire

// DownQuery is IS-MASTER-DOWN-BY-ADDR for the Redis Sentinel Peer, at To.
type DownQuery struct {
	To, Peer  string
	Primary   string
	Epoch     uint64
	Candidate string
}

// DownReply is a Redis Sentinel's reply to a DownQuery.
type DownReply struct {
	Query     DownQuery
	Down      bool
	VoteFor   string
	VoteEpoch uint64
}

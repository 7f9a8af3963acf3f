// Package election chooses the one sentinel that may fail a group over.
//
// Each voter gives one vote per epoch, and a leader needs a majority of all
// voters as well as the quorum, so an epoch has at most one leader. Voters then
// follow the leader for as long as it keeps in touch, and the leader's term
// lasts only as long as a majority does, so leaders of different epochs seldom overlap.
//
// The package does no I/O and reads no clock. The caller:
//
//  1. passes every peer's [Message] to [Election.Receive];
//  2. calls [Election.Tick] after that, and at the returned wake time;
//  3. when [Ready.Voted] is set, stores [Election.Vote] durably before it sends
//     anything, or a restart could vote twice in one epoch;
//  4. sends [Election.Message] to every voter when [Ready.Changed] is set,
//     several times per [Fleet.Patience] while it has a claim, and in reply to
//     every message that has one.
//
// voting.go has the rule by which a vote is granted, campaign.go the turns, the
// count and the end of a term, and role.go the changes between follower,
// candidate and leader. fleet.go says what a majority is. Picket's own sentinel
// stores the vote as sentinel/internal/group/durable.go describes.
package election

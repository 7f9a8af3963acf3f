package supervision

import (
	"errors"
	"fmt"

	"github.com/picket-ha/picket/internal/protocol"
)

// Credentials are what a supervised replica says of itself before it asks for
// the stream. Those of a stock replica are the zero value.
type Credentials struct {
	NodeID     string
	Epoch      int64
	EntryEpoch int64 // of the last epoch entry that it has seen
	Quorum     bool
	Empty      bool // it has nothing to lose in a full sync
}

const credentialsFormat = "1 %s %d %d %t %t"

func (c Credentials) String() string {
	return fmt.Sprintf(credentialsFormat, c.NodeID, c.Epoch, c.EntryEpoch, c.Quorum, c.Empty)
}

// ParseCredentials is the inverse of [Credentials.String].
func ParseCredentials(text string) (c Credentials, err error) {
	_, err = fmt.Sscanf(text, credentialsFormat, &c.NodeID, &c.Epoch, &c.EntryEpoch, &c.Quorum, &c.Empty)
	if err != nil || !IsID(c.NodeID) {
		return Credentials{}, errors.New("unknown version or malformed value")
	}
	return c, nil
}

// Source is a node's answer to Credentials. That of stock Redis is the zero value.
type Source struct {
	Picket bool
	Offset int64
	// Assured means that reaching Offset gives the replica all that it can ever
	// have acknowledged.
	Assured bool
	History protocol.History
	// Record is that of the source, cut down to its epoch and its present history.
	Record protocol.Record
}

// The source's side.

// Answer says how this node stands towards a replica.
func (n *Node) Answer(peer Credentials) Source {
	s := Source{Picket: true, Offset: n.host.Offset(), Assured: n.assures(peer), History: n.host.History()}
	if len(n.record.Chain) > 0 {
		s.Record = protocol.Record{Epoch: n.record.Epoch, Chain: protocol.Chain{{ID: n.record.Chain.Current().ID}}}
	}
	return s
}

// assures reports whether catching up with this node makes a replica intact.
func (n *Node) assures(peer Credentials) bool {
	switch {
	case !n.intact:
		return false
	case !peer.Quorum:
		return n.role == Replica || n.Leading() || n.IsAuthor()
	case n.role != Primary || n.behind(peer):
		return false
	}
	// Any other intact node may lack what the replica acknowledged to the author.
	// The last clause is for a group whose quorum has since been dissolved.
	confirmed := n.term.lease.Length() > 0 || n.record.Names(n.host.History().ID)
	return n.term.author || (n.Leading() && confirmed)
}

// behind reports whether a later primary than the author of this node's data
// may have had the replica's acknowledgements.
func (n *Node) behind(peer Credentials) bool {
	return peer.Quorum && peer.EntryEpoch > n.dataEntry.Epoch && !n.Leading()
}

// RefuseReplica keeps a replica from a source that could set it back. told is
// the Answer that it had, and linkUp the state of this node's own link.
func (n *Node) RefuseReplica(peer Credentials, wish Wish, told Source, linkUp bool) error {
	switch {
	case peer.NodeID == n.state.NodeID:
		return errors.New("the replica has this node's own id: it is this node, or has a copy of its state file")
	case n.role != Primary && !linkUp:
		return errors.New("Can't SYNC while not connected with my master")
	case peer.Quorum && peer.Epoch > n.state.Epoch:
		return fmt.Errorf("this node is in epoch %d, and the replica has seen epoch %d", n.state.Epoch, peer.Epoch)
	case !peer.Empty && wish != Decided && n.behind(peer):
		return fmt.Errorf("this node has data of epoch %d, and the replica of epoch %d", n.dataEntry.Epoch, peer.EntryEpoch)
	case peer.NodeID != "" && told.Assured != n.assures(peer):
		return errors.New("this node was reconfigured during the handshake")
	}
	return nil
}

// RefuseFullSync protects a replica that cannot decide for itself, such as stock
// Redis, from a node that may have lost data.
func (n *Node) RefuseFullSync(peer Credentials, wish Wish) error {
	switch {
	case wish == PartialOnly:
		return errors.New("the replica takes no full sync from this node")
	case peer.Empty || wish == Decided:
	case !n.intact && n.state.Entry.Quorum():
		return errors.New("this node may have lost data, so it gives a full sync only to empty replicas")
	case n.Supervised && n.role == Primary && n.term.unconfirmed:
		return errors.New("until its first lease this primary gives a full sync only to empty replicas")
	}
	return nil
}

// The replica's side.

// IsMember reports whether the node counts towards a quorum.
func (n *Node) IsMember() bool { return n.state.Entry.Includes(n.state.NodeID) }

// Credentials returns what the node tells its source.
func (n *Node) Credentials(hasKeys bool) Credentials {
	// To an intact member, even having no keys is data worth keeping.
	emptinessIsData := n.IsMember() && n.intact
	return Credentials{
		NodeID: n.state.NodeID, Epoch: n.state.Epoch, EntryEpoch: n.state.Entry.Epoch,
		Quorum: n.state.Entry.Quorum(), Empty: !hasKeys && !emptinessIsData,
	}
}

// assuredBy takes stock Redis at its word, which a member of a quorum never follows.
func (n *Node) assuredBy(from Source) bool {
	return from.Assured || (!from.Picket && !n.state.Entry.Quorum())
}

// AcceptSnapshot must succeed before a full sync replaces the data. entry is
// the last one in the snapshot.
func (n *Node) AcceptSnapshot(from Source, entry EpochEntry) error {
	if !n.assuredBy(from) {
		if err := n.WithdrawSyncedLog(); err != nil {
			return err
		}
	}
	// A member goes on remembering its quorum unless the source can vouch for the new one.
	if from.Assured || !n.state.Entry.Quorum() {
		if err := n.saveEntry(entry); err != nil {
			return err
		}
	}
	n.dataEntry, n.intact = entry, n.assuredBy(from) || !n.guarded()
	return nil
}

// ApplyEpochEntry must succeed before a replica acknowledges the entry.
func (n *Node) ApplyEpochEntry(entry EpochEntry) error {
	if entry.Epoch >= n.state.Entry.Epoch {
		if err := n.saveEntry(entry); err != nil {
			return err
		}
	}
	n.dataEntry = entry
	if !n.state.Entry.Quorum() {
		n.intact = true
	}
	return nil
}

func (n *Node) saveEntry(entry EpochEntry) error {
	if entry.Equal(n.state.Entry) {
		return nil
	}
	return n.save(func(s *State) { s.Entry, s.Epoch = entry, max(s.Epoch, entry.Epoch) })
}

// Replicated says that all of the stream so far is as durable as this node
// keeps its data. That makes it intact again, once it has caught up.
func (n *Node) Replicated(from Source) {
	reachedSource := n.assuredBy(from) && n.host.Offset() >= from.Offset
	reachedOwnEpoch := n.dataEntry.Epoch >= n.state.Entry.Epoch || !n.state.Entry.Quorum()
	if reachedSource && reachedOwnEpoch {
		n.intact = true
	}
}

package supervision

import (
	"errors"
	"fmt"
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
	Offset int64
	// Assured means that reaching Offset gives the replica all that it can ever
	// have acknowledged.
	Assured bool
}

// The source's side.

// Answer says how this node stands towards a replica.
func (n *Node) Answer(peer Credentials) Source {
	return Source{Offset: n.host.Offset(), Assured: n.intact && n.role == Primary && !n.behind(peer)}
}

// behind reports whether a later primary than the author of this node's data
// may have had the replica's acknowledgements.
func (n *Node) behind(peer Credentials) bool {
	return peer.Quorum && peer.EntryEpoch > n.dataEntry.Epoch && !n.Leading()
}

// RefuseReplica keeps a replica from a source that could set it back. told is
// the Answer that it had, and linkUp the state of this node's own link.
func (n *Node) RefuseReplica(peer Credentials, told Source, linkUp bool) error {
	switch {
	case peer.NodeID == n.state.NodeID:
		return errors.New("the replica has this node's own id: it is this node, or has a copy of its state file")
	case n.role != Primary && !linkUp:
		return errors.New("Can't SYNC while not connected with my master")
	case peer.Quorum && peer.Epoch > n.state.Epoch:
		return fmt.Errorf("this node is in epoch %d, and the replica has seen epoch %d", n.state.Epoch, peer.Epoch)
	case !peer.Empty && n.behind(peer):
		return fmt.Errorf("this node has data of epoch %d, and the replica of epoch %d", n.dataEntry.Epoch, peer.EntryEpoch)
	case peer.NodeID != "" && told.Assured != n.Answer(peer).Assured:
		return errors.New("this node was reconfigured during the handshake")
	}
	return nil
}

// RefuseFullSync keeps a node that may have lost data from wiping its replicas.
func (n *Node) RefuseFullSync(peer Credentials) error {
	switch {
	case peer.Empty:
	case !n.intact:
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

// AcceptSnapshot must succeed before a full sync replaces the data. entry is
// the last one in the snapshot.
func (n *Node) AcceptSnapshot(from Source, entry EpochEntry) error {
	if !from.Assured {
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
	n.dataEntry, n.intact = entry, from.Assured || !n.state.Entry.Quorum()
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
	reachedSource := from.Assured && n.host.Offset() >= from.Offset
	reachedOwnEpoch := n.dataEntry.Epoch >= n.state.Entry.Epoch
	if reachedSource && reachedOwnEpoch {
		n.intact = true
	}
}

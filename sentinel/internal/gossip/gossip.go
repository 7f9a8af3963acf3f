// Package gossip spreads the sentinels' peer states and history by memberlist.
//
// States that matter at once also go straight to each voter. Gossip is what
// carries them round a broken link, introduces sentinels that no node has, and
// brings one that was away up to date.
package gossip

import (
	"context"
	"fmt"
	"hash/maphash"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/mesh"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	joinPeriod  = time.Second
	maxRelayed  = 1 << 16
	maxReceived = 1 << 14
	// sharedHistory is how many of the newest records a full exchange carries.
	sharedHistory = 256
)

// Links are the connections to other sentinels.
type Links interface {
	mesh.Carrier
	// Status also keeps the link open.
	Status(addr string) wire.PeerLink
	Pickets() map[string]string
}

// Config joins the gossip to a sentinel. The functions are called from any goroutine.
type Config struct {
	ID    string
	Links Links
	// Seeds are sentinels to join even if no group knows them.
	Seeds []string
	// Addr is where this sentinel can be reached, or empty while unknown.
	Addr func() string
	// States gives its latest state of each group, and History its records.
	States  func() []wire.PeerState
	History func() []view.Failover
	// Received gets the states of the sentinel at addr. Recorded gets a record, and
	// reports whether it was news.
	Received func(addr string, states []wire.PeerState)
	Recorded func(view.Failover) bool
	Logger   *slog.Logger
}

// Gossip is one sentinel's part in it.
type Gossip struct {
	config Config
	mesh   *mesh.Mesh
	nudge  chan struct{}

	mu sync.Mutex
	// relayed holds the newest stamp passed on for each author and group.
	relayed map[string]int64
	// received holds the hashes of broadcasts. Each comes many times over, and is dear to decode.
	received map[uint64]bool
	seed     maphash.Seed
}

// New starts gossiping. Run joins the others.
func New(c Config) (g *Gossip, err error) {
	g = &Gossip{
		config: c, nudge: make(chan struct{}, 1),
		relayed: make(map[string]int64), received: make(map[uint64]bool), seed: maphash.MakeSeed(),
	}
	g.mesh, err = mesh.New(mesh.Config{ID: c.ID, Addr: c.Addr(), Carrier: c.Links, Delegate: delegate{g}, Logger: c.Logger})
	return g, err
}

// Run keeps joining every sentinel that answers but is not a member, which is
// how the mesh heals after a long partition. It returns when ctx ends.
func (g *Gossip) Run(ctx context.Context) {
	ticker := time.NewTicker(joinPeriod)
	defer ticker.Stop()
	var met map[string]bool
	for {
		for _, seed := range g.config.Seeds {
			g.config.Links.Status(seed)
		}
		g.mesh.SetAddr(g.config.Addr())
		met = g.joinStrangers(met)
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-g.nudge:
		}
	}
}

// joinStrangers exchanges state with each sentinel that answers and is not a
// member, or is one only by hearsay. It returns the members that it has met.
func (g *Gossip) joinStrangers(met map[string]bool) map[string]bool {
	stillMet := make(map[string]bool)
	for _, member := range g.mesh.Members() {
		if member.Addr != "" {
			g.config.Links.Status(member.Addr)
			stillMet[member.ID] = met[member.ID]
		}
	}
	for id, addr := range g.config.Links.Pickets() {
		if stillMet[id] {
			continue
		}
		err := g.mesh.Join(id, addr)
		if stillMet[id] = err == nil; err != nil {
			g.config.Logger.Debug("joining a sentinel's gossip failed", "addr", addr, "error", err)
		}
	}
	return stillMet
}

// Close stops gossiping.
func (g *Gossip) Close() { g.mesh.Close() }

// Nudge says that a link has come up or gone down.
func (g *Gossip) Nudge() {
	select {
	case g.nudge <- struct{}{}:
	default:
	}
}

// Members counts the live members, this one included.
func (g *Gossip) Members() int { return len(g.mesh.Members()) + 1 }

// Spread gossips a state of our own.
func (g *Gossip) Spread(peerState wire.PeerState) {
	g.mesh.Broadcast(stateKey(peerState), Batch{Addr: g.config.Addr(), States: []wire.PeerState{peerState}}.Encode())
}

// Record gossips a record of a failover.
func (g *Gossip) Record(r view.Failover) {
	g.mesh.Broadcast(fmt.Sprint("history ", r.Epoch, " ", r.Group), Batch{History: []view.Failover{r}}.Encode())
}

func stateKey(n wire.PeerState) string { return n.From + " " + n.Group }

// Handle answers SENTINEL GOSSIP KIND SENDER PAYLOAD.
func (g *Gossip) Handle(args [][]byte) error {
	if len(args) != 3 {
		return fmt.Errorf("SENTINEL GOSSIP takes a kind, a sender and a payload, not %d arguments", len(args))
	}
	from, err := ParseSender(string(args[1]))
	if err != nil {
		return err
	}
	switch kind := strings.ToUpper(string(args[0])); kind {
	case KindHello:
		g.config.Links.Status(from.Addr) // link back: it may know us from `sentinel peer` alone
	case KindPacket:
		g.mesh.Packet(from.ID, from.Addr, args[2])
	case KindStates:
		batch, err := Decode(args[2])
		if err != nil {
			return err
		}
		g.config.Received(from.Addr, slices.DeleteFunc(batch.States, func(n wire.PeerState) bool { return n.From != from.ID }))
	default:
		return fmt.Errorf("unknown kind of gossip %.32q", kind)
	}
	return nil
}

// Stream takes over the connection of SENTINEL GOSSIP STREAM.
func (g *Gossip) Stream(conn net.Conn) { g.mesh.Stream(conn) }

type delegate struct{ *Gossip }

// Receive passes news on, since memberlist does not.
func (d delegate) Receive(message []byte) {
	if d.repeated(message) {
		return
	}
	batch, err := Decode(message)
	if err != nil {
		return
	}
	for _, peerState := range batch.States {
		if peerState.From != d.config.ID && d.firstSight(peerState) {
			states := []wire.PeerState{peerState}
			d.mesh.Broadcast(stateKey(peerState), Batch{Addr: batch.Addr, States: states}.Encode())
			d.config.Received(batch.Addr, states)
		}
	}
	for _, record := range batch.History {
		if d.config.Recorded(record) {
			d.Record(record)
		}
	}
}

func (g *Gossip) repeated(message []byte) bool {
	hash := maphash.Bytes(g.seed, message)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.received[hash] {
		return true
	}
	if len(g.received) >= maxReceived {
		clear(g.received)
	}
	g.received[hash] = true
	return false
}

func (g *Gossip) firstSight(n wire.PeerState) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	key := stateKey(n)
	if n.Stamp <= g.relayed[key] {
		return false
	}
	if len(g.relayed) >= maxRelayed {
		clear(g.relayed)
	}
	g.relayed[key] = n.Stamp
	return true
}

func (d delegate) State() []byte {
	history := d.config.History()
	return Batch{Addr: d.config.Addr(), States: d.config.States(), History: history[max(len(history)-sharedHistory, 0):]}.Encode()
}

func (d delegate) Merge(state []byte) {
	batch, err := Decode(state)
	if err != nil {
		return
	}
	d.config.Received(batch.Addr, batch.States)
	for _, record := range batch.History {
		d.config.Recorded(record)
	}
}

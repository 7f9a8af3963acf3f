package bus

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
)

const patience = 10 * time.Second

var self, other = strings.Repeat("1", 40), strings.Repeat("2", 40)

// loneNode knows no member, so memberlist opens no connections of its own.
type loneNode struct{ Node }

func (loneNode) DialConfig() DialConfig              { return DialConfig{Timeout: patience} }
func (loneNode) Locate(string) (string, bool)        { return "", false }
func (loneNode) Whole(net.Addr) layout.Gossip        { return layout.Gossip{From: self} }
func (loneNode) Answered(_, _ layout.Gossip, _ bool) {}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start returns a bus, and a listener at which the test plays the other node.
func start(t *testing.T) (*Bus, *net.TCPListener) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	check(t, listener.SetDeadline(time.Now().Add(patience)))
	b := New(t.Context(), loneNode{}, slog.New(slog.DiscardHandler))
	t.Cleanup(b.Close)
	check(t, b.Reset(self))
	return b, listener
}

// A farEnd is the other node's end of a connection.
type farEnd struct {
	t    *testing.T
	conn net.Conn
	in   *resp.Reader
}

func accept(t *testing.T, listener net.Listener) farEnd {
	t.Helper()
	conn, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return farEnd{t, conn, resp.NewReader(conn, resp.Limits{})}
}

// answer reads a command that must begin with want, and sends reply.
func (f farEnd) answer(want, reply string) {
	f.t.Helper()
	commands, err := f.in.ReadBatch(1)
	check(f.t, err)
	if got := fmt.Sprintf("%s", commands[0].Args); !strings.HasPrefix(got, "["+want) {
		f.t.Fatalf("got %s, want %s", got, want)
	}
	_, err = io.WriteString(f.conn, reply)
	check(f.t, err)
}

func (f farEnd) greetAs(id string) {
	f.t.Helper()
	gossip := layout.Gossip{From: id}.Encode()
	f.answer("PICKET GOSSIP link", fmt.Sprintf("$%d\r\n%s\r\n", len(gossip), gossip))
}

func (f farEnd) wantHangUp() {
	f.t.Helper()
	if commands, err := f.in.ReadBatch(1); err == nil {
		f.t.Fatalf("got %s, want the connection closed", commands[0].Args)
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
		f.t.Fatal("the connection was left open")
	}
}

func TestLinkCarriesFramesUntilItsNodeIsNoPeer(t *testing.T) {
	b, listener := start(t)
	peers := map[string]string{other: listener.Addr().String()}
	if !b.SetPeers(peers) || b.SetPeers(peers) {
		t.Error("a link should be new once")
	}
	far := accept(t, listener)
	far.greetAs(other)
	far.answer("PING", "")
	b.Publish([]byte("channel"), []byte("message"))
	_, err := io.WriteString(far.conn, ":42\r\n")
	check(t, err)
	far.answer("PUBLISH channel message", "")
	far.answer("PING", "")
	if state := b.Link(other); !state.Responsive || state.Offset != 42 {
		t.Errorf("the link is %+v", state)
	}
	b.SetPeers(nil)
	far.wantHangUp()
	if state := b.Link(other); state != (LinkState{}) {
		t.Errorf("the link is still %+v", state)
	}
}

func TestNothingGoesToAnotherNodeAtTheAddress(t *testing.T) {
	b, listener := start(t)
	b.SetPeers(map[string]string{other: listener.Addr().String()})
	b.Publish([]byte("channel"), []byte("message"))
	far := accept(t, listener)
	far.greetAs(strings.Repeat("3", 40))
	far.wantHangUp()

	far = accept(t, listener)
	if b.Link(other).Responsive {
		t.Error("the link counts as responsive")
	}
	far.greetAs(other)
	far.answer("PING", "") // what waited for the failed link is not sent late
}

func TestFullQueueDropsMessagesButHasRoomForGossip(t *testing.T) {
	b, listener := start(t) // nobody answers there
	b.SetPeers(map[string]string{other: listener.Addr().String()})
	half := make([]byte, maxQueuedBytes/2)
	for range 3 {
		b.Publish([]byte("channel"), half)
	}
	b.Announce(layout.Gossip{From: self})
	if sent, _, dropped := b.Frames(); sent != 3 || dropped != 1 {
		t.Errorf("%d frames were queued and %d dropped, want 3 and 1", sent, dropped)
	}
}

func TestMeetTellsARefusalFromAPassingFailure(t *testing.T) {
	b, listener := start(t)
	for _, tc := range []struct {
		reply, want string
		refusal     bool
	}{
		{"-ERR unknown command 'PICKET'", "not a Picket node", true},
		{"-NOAUTH Authentication required.", "set masterauth", true},
		{"-NOPERM no", "allow +picket|gossip", true},
		{"-BUSY running a script", "BUSY", false},
		{"+OK", "malformed gossip", false},
	} {
		outcome := make(chan error, 1)
		go func() { outcome <- b.Meet(t.Context(), listener.Addr().String()) }()
		far := accept(t, listener)
		far.answer("PICKET GOSSIP meet", tc.reply+"\r\n")
		if err := <-outcome; err == nil || !strings.Contains(err.Error(), tc.want) || IsRefusal(err) != tc.refusal {
			t.Errorf("after %s: got %v (a refusal: %v)", tc.reply, err, IsRefusal(err))
		}
		far.wantHangUp()
	}
}

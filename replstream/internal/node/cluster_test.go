package node

import (
	"bytes"
	"io"
	"log/slog"
	"net"
	"strconv"
	"testing"

	"github.com/picket-ha/picket/internal/conffile"
)

func TestRoutingDoesNotAllocate(t *testing.T) {
	lines := []string{"bind 127.0.0.1", "port 0", `save ""`, "cluster-enabled yes", "dir " + strconv.Quote(t.TempDir())}
	n, err := New(conffile.Source{Lines: lines}, slog.New(slog.DiscardHandler), nil)
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = n.Run(t.Context()) }()
	defer n.Abort()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", n.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	exchange := func(request, want []byte) {
		got := make([]byte, len(want))
		if _, err = conn.Write(request); err == nil {
			_, err = io.ReadFull(conn, got)
		}
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("got %.100q, %v", got, err)
		}
	}
	exchange([]byte("CLUSTER ADDSLOTSRANGE 0 16383\r\n"), []byte("+OK\r\n"))

	const repeats = 1000
	request := bytes.Repeat([]byte("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n*3\r\n$3\r\nDEL\r\n$1\r\nk\r\n$3\r\n{k}\r\n"), repeats)
	want := bytes.Repeat([]byte("+OK\r\n:1\r\n"), repeats)
	// The node's timers allocate a little meanwhile.
	if allocations := testing.AllocsPerRun(10, func() { exchange(request, want) }); allocations > repeats/4 {
		t.Errorf("%v allocations for %d commands", allocations, 2*repeats)
	}
}

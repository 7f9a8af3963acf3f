package quickio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"
)

func pair(t *testing.T) (wrapped net.Conn, plain *net.TCPConn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	far, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { near.Close(); far.Close() })
	return Wrap(near), far.(*net.TCPConn)
}

func TestMoreThanTheKernelHoldsArrivesWhole(t *testing.T) {
	conn, echo := pair(t)
	sent := bytes.Repeat([]byte("0123456789a"), 2<<20)
	go func() {
		_, _ = io.CopyN(echo, echo, int64(len(sent)))
		echo.Close()
	}()
	written := make(chan error, 1)
	go func() {
		_, err := conn.Write(sent)
		written <- err
	}()
	got, err := io.ReadAll(conn)
	if err = errors.Join(err, <-written); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("got %d of %d bytes: %v", len(got), len(sent), err)
	}
}

func TestErrorsAreThoseOfNet(t *testing.T) {
	for want, cause := range map[error]func(net.Conn, *net.TCPConn){
		os.ErrDeadlineExceeded: func(conn net.Conn, _ *net.TCPConn) { _ = conn.SetDeadline(time.Now().Add(time.Millisecond)) },
		net.ErrClosed:          func(conn net.Conn, _ *net.TCPConn) { go conn.Close() },
		syscall.ECONNRESET:     func(_ net.Conn, far *net.TCPConn) { _ = far.SetLinger(0); far.Close() },
		io.EOF:                 func(_ net.Conn, far *net.TCPConn) { far.Close() },
	} {
		conn, far := pair(t)
		cause(conn, far)
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

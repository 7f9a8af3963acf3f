package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

type listener struct {
	net.Listener
	tls *tls.Config // nil for plain text
}

// Listen opens the configured ports and socket. Listeners that are given take
// the place of the plain port, and the Server closes them.
func (s *Server) Listen(given ...net.Listener) error {
	err := s.listen(s.config.Load(), given)
	if err != nil {
		s.closeListeners()
		s.listeners = nil
	}
	return err
}

func (s *Server) listen(config *Config, given []net.Listener) (err error) {
	for _, l := range given {
		if l == nil {
			continue
		}
		s.listeners = append(s.listeners, listener{Listener: l})
		if addr, ok := l.Addr().(*net.TCPAddr); ok && s.port == 0 {
			s.port = addr.Port
		}
	}
	if len(s.listeners) == 0 && (config.Port != 0 || config.TLSPort == 0 && config.UnixSocket == "") {
		if s.port, err = s.listenTCP(config.Bind, config.Port, nil); err != nil {
			return err
		}
	}
	if config.TLSPort != 0 {
		if s.tlsPort, err = s.listenTCP(config.Bind, config.TLSPort, s.TLS().ServerConfig()); err != nil {
			return err
		}
	}
	if config.UnixSocket != "" {
		if err := s.listenUnix(config.UnixSocket, config.UnixSocketPerm); err != nil {
			return fmt.Errorf("unixsocket: %w", err)
		}
	}
	if len(s.listeners) == 0 {
		return fmt.Errorf("nothing to listen on: this machine has none of the addresses in bind %q", strings.Join(config.Bind, " "))
	}
	return nil
}

// listenTCP returns the port, which the kernel picks if it is 0.
func (s *Server) listenTCP(bind []string, port int, tlsConfig *tls.Config) (int, error) {
	for _, entry := range bind {
		host, optional := strings.CutPrefix(entry, "-")
		network := "tcp4"
		if strings.Contains(host, ":") {
			network = "tcp6"
		}
		if host == "" {
			continue
		}
		if host == "*" || host == "::*" {
			host = ""
		}
		lc := net.ListenConfig{KeepAlive: -1}
		l, err := lc.Listen(context.Background(), network, net.JoinHostPort(host, strconv.Itoa(port)))
		switch {
		case err == nil:
			s.listeners = append(s.listeners, listener{l, tlsConfig})
			if addr, ok := l.Addr().(*net.TCPAddr); ok {
				port = addr.Port
			}
		case errors.Is(err, syscall.EAFNOSUPPORT), errors.Is(err, syscall.EPROTONOSUPPORT),
			optional && errors.Is(err, syscall.EADDRNOTAVAIL):
			s.log.Debug("not listening on an address that this machine lacks", "bind", entry)
		default:
			return 0, fmt.Errorf("cannot listen on bind address %s, port %d: %w", entry, port, err)
		}
	}
	return port, nil
}

func (s *Server) listenUnix(path string, perm fs.FileMode) error {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSocket != 0 {
		// A crash leaves the socket behind; one that answers is another server's.
		probe, err := (&net.Dialer{Timeout: time.Second}).Dial("unix", path)
		if err == nil {
			_ = probe.Close()
			return fmt.Errorf("another server is listening on %s", path)
		}
		_ = os.Remove(path) // Listen reports what stands in the way
	}
	l, err := new(net.ListenConfig).Listen(context.Background(), "unix", path)
	if err != nil {
		return err
	}
	s.listeners = append(s.listeners, listener{Listener: l})
	if perm != 0 {
		return os.Chmod(path, perm)
	}
	return nil
}

func (s *Server) closeListeners() {
	for _, l := range s.listeners {
		_ = l.Close()
	}
}

// Port returns the plain TCP port that Listen opened, or 0.
func (s *Server) Port() int { return s.port }

// TLSPort returns the TLS port that Listen opened, or 0.
func (s *Server) TLSPort() int { return s.tlsPort }

// Addrs returns what Listen opened: plain TCP first, then TLS, then the Unix socket.
func (s *Server) Addrs() []net.Addr {
	addrs := make([]net.Addr, len(s.listeners))
	for i, l := range s.listeners {
		addrs[i] = l.Addr()
	}
	return addrs
}

func (s *Server) accept(ctx context.Context, l listener) {
	var pause time.Duration
	for {
		raw, err := l.Accept()
		if err == nil {
			pause = 0
			s.admit(raw, l.tls)
			continue
		}
		if errors.Is(err, net.ErrClosed) || ctx.Err() != nil {
			return
		}
		pause = min(2*pause+5*time.Millisecond, time.Second)
		s.log.Warn("cannot accept a connection", "error", err)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) admit(raw net.Conn, tlsConfig *tls.Config) {
	config := s.config.Load()
	c := s.newClient(raw, tlsConfig)
	if !s.register(c, s.maxClients()) {
		s.stats.rejected.Add(1)
		if tlsConfig == nil { // a handshake for every refusal would be the greater load
			_, _ = c.socket.Write([]byte("-ERR max number of clients reached\r\n"))
		}
		c.Kill()
		return
	}
	if tcp, ok := raw.(*net.TCPConn); ok && config.TCPKeepAlive > 0 {
		const probes = 3
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{
			Enable: true, Idle: config.TCPKeepAlive, Interval: max(config.TCPKeepAlive/probes, time.Second), Count: probes,
		})
	}
	s.running.Go(c.serve)
}

func (s *Server) maxClients() int { return min(s.config.Load().MaxClients, s.fileLimit) }

// clientFileLimit keeps an eighth of the descriptors from clients, so that a
// full server can still save its state and dial out.
func clientFileLimit() int {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil || limit.Cur > math.MaxInt32 {
		return math.MaxInt32
	}
	files := int(limit.Cur)
	return max(files-max(files/8, 32), 1)
}

const protectedModeError = "DENIED This server is in protected mode: the default user has no password, so only " +
	"connections from the same machine are accepted. Set requirepass, or give the default user a password. " +
	"If no untrusted host can reach this port, you can set 'protected-mode no' instead."

func (s *Server) protectedFrom(remote net.Addr) bool {
	tcp, ok := remote.(*net.TCPAddr)
	return ok && !tcp.IP.IsLoopback() && s.config.Load().ProtectedMode && s.users.Default().Permissions().Open()
}

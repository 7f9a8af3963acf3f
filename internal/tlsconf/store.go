package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"sync"
)

// Store holds the certificates that a Config names. Each handshake looks at
// the files, so a renewed certificate or CA is used from the next connection
// on. Files that do not load, such as half a renewal, leave the last good ones
// in use. A Store is safe for concurrent use.
type Store struct {
	log *slog.Logger

	mu          sync.Mutex
	config      Config
	fingerprint string
	current     *material
}

type material struct {
	server      *tls.Config
	client      tls.Certificate
	authorities *x509.CertPool
}

// Load reads the files that config names.
func Load(config Config, log *slog.Logger) (*Store, error) {
	s := &Store{log: log}
	if err := s.Reconfigure(config); err != nil {
		return nil, err
	}
	return s, nil
}

// Reconfigure switches to config, or changes nothing if it does not load.
func (s *Store) Reconfigure(config Config) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	fingerprint := config.fingerprint()
	m, err := load(config)
	if err != nil {
		return err
	}
	if _, ignored, _ := config.cipherSuites(); len(ignored) > 0 {
		s.log.Warn("parts of tls-ciphers have no effect: only ECDHE suites with AES-GCM or ChaCha20 are offered", "ignored", ignored)
	}
	s.config, s.fingerprint, s.current = config, fingerprint, m
	return nil
}

func load(c Config) (m *material, err error) {
	m = &material{server: &tls.Config{
		MinVersion: tls.VersionTLS12, ClientAuth: c.clientAuth(), SessionTicketsDisabled: !c.SessionCaching,
	}}
	if m.server.MinVersion, m.server.MaxVersion, err = c.versions(); err != nil {
		return nil, err
	}
	if m.server.CipherSuites, _, err = c.cipherSuites(); err != nil {
		return nil, err
	}
	if m.client, err = loadKeyPair("tls", c.CertFile, c.KeyFile, c.KeyFilePass); err != nil {
		return nil, err
	}
	m.server.Certificates = []tls.Certificate{m.client}
	if c.ClientCertFile != "" || c.ClientKeyFile != "" {
		if m.client, err = loadKeyPair("tls-client", c.ClientCertFile, c.ClientKeyFile, c.ClientKeyFilePass); err != nil {
			return nil, err
		}
	}
	if m.authorities, err = c.loadAuthorities(); err != nil {
		return nil, err
	}
	m.server.ClientCAs = m.authorities
	return m, nil
}

func (s *Store) latest() *material {
	s.mu.Lock()
	defer s.mu.Unlock()
	if fingerprint := s.config.fingerprint(); fingerprint != s.fingerprint {
		s.fingerprint = fingerprint
		if m, err := load(s.config); err != nil {
			s.log.Warn("the TLS files changed but do not load; the previous ones stay in use", "error", err)
		} else {
			s.current = m
			s.log.Info("loaded the changed TLS files")
		}
	}
	return s.current
}

// ServerConfig returns the config for accepting connections.
func (s *Store) ServerConfig() *tls.Config {
	return &tls.Config{
		MinVersion:         tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return s.latest().server, nil },
	}
}

// ClientConfig returns the config for dialling; it too follows the files. As
// Redis does, it verifies the peer's chain against the CA but not its name,
// since nodes are mostly known by addresses that no certificate lists.
func (s *Store) ClientConfig() *tls.Config {
	server := s.latest().server
	return &tls.Config{
		MinVersion:         server.MinVersion,
		MaxVersion:         server.MaxVersion,
		CipherSuites:       server.CipherSuites,
		InsecureSkipVerify: true, // VerifyConnection checks the chain
		VerifyConnection:   s.verifyChain,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &s.latest().client, nil
		},
	}
}

func (s *Store) verifyChain(state tls.ConnectionState) error {
	return VerifyChain(state, s.latest().authorities)
}

// VerifyChain checks that a server's certificate is current and stems from one
// of the authorities, whatever names it has.
func VerifyChain(state tls.ConnectionState, authorities *x509.CertPool) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("tls: the server sent no certificate")
	}
	intermediates := x509.NewCertPool()
	for _, cert := range state.PeerCertificates[1:] {
		intermediates.AddCert(cert)
	}
	_, err := state.PeerCertificates[0].Verify(x509.VerifyOptions{Roots: authorities, Intermediates: intermediates})
	return err
}

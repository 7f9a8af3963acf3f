package server_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"

	"github.com/youmark/pkcs8"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
)

// identity is a certificate, in files, from an authority of its own.
type identity struct {
	lab        *fleettest.Lab
	owner      *fleettest.Process // never started
	directives []string
}

func newIdentity(t *testing.T) identity {
	lab := fleettest.NewLab(t)
	lab.UseTLS()
	owner := lab.NewNode(fleettest.Picket, "owner")
	return identity{lab, owner, lab.CA.Issue(owner, false)}
}

func (id identity) start(t *testing.T, directives ...string) *server.Server {
	t.Helper()
	address := []string{"bind " + id.owner.Host.IP, fmt.Sprint("tls-port ", id.owner.Host.FreePort())}
	return servertest.Start(t, emptyRole(), append(append(address, id.directives...), directives...)...)
}

func (id identity) clientConfig() *tls.Config { return id.lab.CA.ClientConfig(id.owner.Host.IP) }

// pingTLS returns the server's certificate. Under TLS 1.3 a client learns that
// it was refused only when it reads.
func pingTLS(addr string, config *tls.Config) (*x509.Certificate, error) {
	conn, err := tls.Dial("tcp", addr, config)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if _, err := conn.Write([]byte("PING\r\n")); err != nil {
		return nil, err
	}
	_, err = resp.NewReader(conn, resp.Limits{}).ReadValue()
	return conn.ConnectionState().PeerCertificates[0], err
}

func TestClientCertificates(t *testing.T) {
	id, stranger := newIdentity(t), newIdentity(t)
	anonymous, foreign := id.clientConfig(), id.clientConfig()
	anonymous.Certificates = nil
	foreign.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &stranger.clientConfig().Certificates[0], nil
	}
	for mode, admitted := range map[string][3]bool{"yes": {true, false, false}, "optional": {true, true, false}, "no": {true, true, true}} {
		addr := id.start(t, "tls-auth-clients "+mode).Addrs()[0].String()
		for i, config := range []*tls.Config{id.clientConfig(), anonymous, foreign} {
			if _, err := pingTLS(addr, config); (err == nil) != admitted[i] {
				t.Errorf("tls-auth-clients %s, client %d: %v", mode, i, err)
			}
		}
	}
}

func TestDiallingChecksTheChainButNotTheName(t *testing.T) {
	id := newIdentity(t)
	dialler := id.start(t).DialTLS()
	dialler.ServerName = "not-in-the-certificate"
	if _, err := pingTLS(id.start(t).Addrs()[0].String(), dialler); err != nil {
		t.Errorf("the same authority: %v", err)
	}
	foreign := newIdentity(t).start(t, "tls-auth-clients no")
	if _, err := pingTLS(foreign.Addrs()[0].String(), dialler); err == nil || !strings.Contains(err.Error(), "unknown authority") {
		t.Errorf("another authority: %v", err)
	}
	expired := id.start(t, id.lab.CA.Issue(id.lab.NewNode(fleettest.Picket, "expired"), true)...)
	if _, err := pingTLS(expired.Addrs()[0].String(), dialler); err == nil || !strings.Contains(err.Error(), "expired") {
		t.Errorf("an expired certificate: %v", err)
	}
}

func TestDiallingRedis(t *testing.T) {
	id := newIdentity(t)
	redis := id.lab.NewNode(fleettest.Redis, "redis").Start()
	_, err := pingTLS(redis.Addr(), id.start(t).DialTLS())
	fleettest.Check(t, err)
}

func TestRenewalNeedsNoRestart(t *testing.T) {
	id := newIdentity(t)
	s := id.start(t)
	addr, dialler := s.Addrs()[0].String(), s.DialTLS()
	first, err := pingTLS(addr, dialler)
	fleettest.Check(t, err)

	fleettest.Check(t, os.WriteFile(s.Config().TLS.KeyFile, []byte("half written"), 0o600))
	if cert, err := pingTLS(addr, dialler); err != nil || !cert.Equal(first) {
		t.Fatalf("the last good certificate is not in use: %v", err)
	}

	id.lab.UseTLS() // a new authority too
	id.lab.CA.Issue(id.owner, false)
	if cert, err := pingTLS(addr, dialler); err != nil || cert.Equal(first) {
		t.Fatalf("the new certificate is not in use on both ends: %v", err)
	}
}

func TestTLSCarriesPushesAndLongReplies(t *testing.T) {
	id := newIdentity(t)
	s := id.start(t)
	raw, err := net.Dial("tcp", s.Addrs()[0].String())
	fleettest.Check(t, err)
	c := servertest.Wrap(t, tls.Client(raw, id.clientConfig()))
	c.Check("SUBSCRIBE a", "*[...")
	message := strings.Repeat("m", 12<<20)
	s.Post("a", message)
	if c.Receive().Items[2].Str != message {
		t.Error("the message is damaged")
	}
	c.Check("QUIT", "+OK")
	c.AwaitClose()
}

func TestProtocolsAndCiphers(t *testing.T) {
	id := newIdentity(t)
	old := id.clientConfig()
	old.MaxVersion, old.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256}
	for directive, admitted := range map[string]bool{
		`tls-protocols "TLSv1.1 TLSv1.2"`:                    true,
		"tls-protocols TLSv1.3":                              false,
		"tls-ciphers DEFAULT:!MEDIUM":                        true,
		"tls-ciphers ECDHE-ECDSA-AES256-GCM-SHA384":          false,
		"tls-ciphers DEFAULT:!ECDHE-ECDSA-AES128-GCM-SHA256": false,
	} {
		if _, err := pingTLS(id.start(t, directive).Addrs()[0].String(), old); (err == nil) != admitted {
			t.Errorf("%s: %v", directive, err)
		}
	}
}

func TestEncryptedKeyAndBadFiles(t *testing.T) {
	id := newIdentity(t)
	files := servertest.Config(t, id.directives...).TLS
	pair, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	fleettest.Check(t, err)
	der, err := pkcs8.MarshalPrivateKey(pair.PrivateKey, []byte("phrase"), nil)
	fleettest.Check(t, err)
	fleettest.Check(t, os.WriteFile(files.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: der}), 0o600))
	id.directives = append(id.directives, "tls-key-file-pass phrase")
	s := id.start(t)

	for directive, want := range map[string]string{
		"tls-key-file-pass wrong":                "cannot decrypt",
		`tls-cert-file ""`:                       "needs both tls-cert-file and tls-key-file",
		`tls-ca-cert-file ""`:                    "must give a CA certificate",
		"tls-ca-cert-file " + files.KeyFile:      "holds no PEM certificate",
		"tls-cert-file " + id.lab.CA.File:        "does not match",
		"tls-client-cert-file " + files.CertFile: "needs both tls-client-cert-file",
	} {
		if err := s.Reconfigure(servertest.Config(t, append(id.directives, directive)...)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", directive, err, want)
		}
	}
	_, err = pingTLS(s.Addrs()[0].String(), id.clientConfig())
	fleettest.Check(t, err)
}

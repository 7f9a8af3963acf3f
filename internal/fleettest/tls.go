package fleettest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

// A CA is a lab's certificate authority.
type CA struct {
	// File holds its certificate in PEM.
	File string

	t      T
	root   tls.Certificate
	client tls.Certificate
}

// UseTLS makes an authority. Processes that are prepared afterwards speak only
// TLS, and ask their clients for a certificate.
func (l *Lab) UseTLS() {
	l.T.Helper()
	ca := &CA{File: filepath.Join(l.Dir, "ca.pem"), t: l.T}
	root := certificateTemplate("test authority")
	root.IsCA, root.BasicConstraintsValid, root.KeyUsage = true, true, x509.KeyUsageCertSign
	ca.root = ca.sign(root)
	ca.client = ca.sign(certificateTemplate("test client"))
	ca.writePEM(ca.File, "CERTIFICATE", ca.root.Leaf.Raw)
	l.CA = ca
}

// Issue writes a new certificate that is valid only for the name or address
// that the process announces, and returns the config lines that use it.
func (ca *CA) Issue(p *Process, expired bool) []string {
	ca.t.Helper()
	template := certificateTemplate(p.Name)
	if p.Hostname != "" {
		template.DNSNames = []string{p.Hostname}
	} else {
		template.IPAddresses = []net.IP{net.ParseIP(p.Host.IP)}
	}
	if expired {
		template.NotAfter = time.Now().Add(-time.Hour)
	}
	cert := ca.sign(template)
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	Check(ca.t, err)
	certFile, keyFile := filepath.Join(p.Dir, "cert.pem"), filepath.Join(p.Dir, "key.pem")
	ca.writePEM(keyFile, "PRIVATE KEY", key)
	ca.writePEM(certFile, "CERTIFICATE", cert.Leaf.Raw)
	return []string{
		"tls-cert-file " + strconv.Quote(certFile),
		"tls-key-file " + strconv.Quote(keyFile),
		"tls-ca-cert-file " + strconv.Quote(ca.File),
		"tls-replication yes",
	}
}

// ClientConfig trusts the authority alone, verifies the server's name, and presents a certificate.
func (ca *CA) ClientConfig(serverName string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AddCert(ca.root.Leaf)
	return &tls.Config{RootCAs: roots, ServerName: serverName, Certificates: []tls.Certificate{ca.client}, MinVersion: tls.VersionTLS12}
}

func certificateTemplate(name string) *x509.Certificate {
	return &x509.Certificate{
		Subject:   pkix.Name{CommonName: name},
		NotBefore: time.Now().Add(-24 * time.Hour),
		NotAfter:  time.Now().Add(365 * 24 * time.Hour),
	}
}

// sign makes a key and its certificate. The first one signs itself.
func (ca *CA) sign(template *x509.Certificate) tls.Certificate {
	ca.t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(ca.t, err)
	signer := ca.root
	if signer.Leaf == nil {
		signer = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.Leaf, key.Public(), signer.PrivateKey)
	Check(ca.t, err)
	leaf, err := x509.ParseCertificate(der)
	Check(ca.t, err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

func (ca *CA) writePEM(path, kind string, der []byte) {
	ca.t.Helper()
	Check(ca.t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
}

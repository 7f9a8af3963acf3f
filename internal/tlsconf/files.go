package tlsconf

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/youmark/pkcs8"
)

// authorityFiles lists tls-ca-cert-file and the files in tls-ca-cert-dir.
func (c Config) authorityFiles() ([]string, error) {
	var paths []string
	if c.CACertFile != "" {
		paths = append(paths, c.CACertFile)
	}
	if c.CACertDir == "" {
		return paths, nil
	}
	entries, err := os.ReadDir(c.CACertDir)
	if err != nil {
		return nil, fmt.Errorf("tls-ca-cert-dir: %w", err)
	}
	for _, entry := range entries {
		path := filepath.Join(c.CACertDir, entry.Name())
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			paths = append(paths, path)
		}
	}
	return paths, nil
}

// fingerprint changes when any of the files does.
func (c Config) fingerprint() string {
	paths, _ := c.authorityFiles() // loading reports the error
	var out strings.Builder
	for _, path := range append(paths, c.CertFile, c.KeyFile, c.ClientCertFile, c.ClientKeyFile) {
		if info, err := os.Stat(path); err == nil {
			fmt.Fprintln(&out, path, info.Size(), info.ModTime().UnixNano(), info.Mode())
		}
	}
	return out.String()
}

// loadAuthorities gives an empty pool, not the system's, if none is named.
func (c Config) loadAuthorities() (*x509.CertPool, error) {
	paths, err := c.authorityFiles()
	if err != nil {
		return nil, err
	}
	pool, found := x509.NewCertPool(), false
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, fmt.Errorf("CA certificate: %w", err)
		}
		if pool.AppendCertsFromPEM(data) {
			found = true
		} else if path == c.CACertFile {
			return nil, fmt.Errorf("tls-ca-cert-file: %s holds no PEM certificate", path)
		}
	}
	if !found && (c.AuthClients != "no" || c.Replication) {
		return nil, errors.New("tls-ca-cert-file or tls-ca-cert-dir must give a CA certificate when tls-auth-clients or tls-replication is on")
	}
	return pool, nil
}

// loadKeyPair names the directives by prefix: "tls" or "tls-client".
func loadKeyPair(prefix, certFile, keyFile, passphrase string) (tls.Certificate, error) {
	if certFile == "" || keyFile == "" {
		return tls.Certificate{}, fmt.Errorf("TLS needs both %[1]s-cert-file and %[1]s-key-file", prefix)
	}
	certPEM, err := os.ReadFile(certFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s-cert-file: %w", prefix, err)
	}
	keyPEM, err := os.ReadFile(keyFile)
	if err == nil {
		keyPEM, err = decryptKey(keyPEM, passphrase)
	}
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s-key-file: %w", prefix, err)
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s and %s: %w", certFile, keyFile, err)
	}
	return pair, nil
}

// decryptKey returns data itself if the key in it is not encrypted.
func decryptKey(data []byte, passphrase string) ([]byte, error) {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		var der []byte
		var err error
		switch {
		case block.Type == "ENCRYPTED PRIVATE KEY":
			var key any
			if key, err = pkcs8.ParsePKCS8PrivateKey(block.Bytes, []byte(passphrase)); err == nil {
				der, err = x509.MarshalPKCS8PrivateKey(key)
			}
		case block.Headers["DEK-Info"] != "":
			der, err = x509.DecryptPEMBlock(block, []byte(passphrase)) //nolint:staticcheck // a weak format, but keys exist in it
		default:
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("cannot decrypt the key with its key-file-pass: %w", err)
		}
		return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), nil
	}
	return data, nil
}

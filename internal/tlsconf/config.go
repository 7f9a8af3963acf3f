// Package tlsconf turns Redis's tls-* directives into crypto/tls configs for
// listening and for dialling, and follows the files as they are renewed.
package tlsconf

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
)

// Config holds the tls-* directives, except tls-port.
type Config struct {
	CertFile, KeyFile, KeyFilePass string
	// The client certificate is shown when dialling. It defaults to the server's.
	ClientCertFile, ClientKeyFile, ClientKeyFilePass string
	CACertFile, CACertDir                            string
	// AuthClients is "yes", "no" or "optional"; empty means "yes".
	AuthClients string
	// Replication puts a node's link to its primary, and all of a sentinel's links, under TLS.
	Replication bool
	// Protocols lists "TLSv1.2" and "TLSv1.3"; empty means both.
	Protocols string
	// Ciphers is an OpenSSL cipher list for TLS 1.2.
	Ciphers string
	// SessionCaching lets clients resume sessions.
	SessionCaching bool
}

// versions never goes below TLS 1.2, though the list may name older protocols too.
func (c Config) versions() (lowest, highest uint16, err error) {
	var versions []uint16
	for _, name := range strings.Fields(c.Protocols) {
		switch strings.ToLower(name) {
		case "tlsv1.2":
			versions = append(versions, tls.VersionTLS12)
		case "tlsv1.3":
			versions = append(versions, tls.VersionTLS13)
		case "tlsv1", "tlsv1.1":
		default:
			return 0, 0, fmt.Errorf("tls-protocols: unknown protocol %q; use TLSv1.2 or TLSv1.3", name)
		}
	}
	switch {
	case len(versions) > 0:
		return slices.Min(versions), slices.Max(versions), nil
	case strings.TrimSpace(c.Protocols) != "":
		return 0, 0, fmt.Errorf("tls-protocols: %q is too old; add TLSv1.2 or TLSv1.3", c.Protocols)
	}
	return tls.VersionTLS12, tls.VersionTLS13, nil
}

// forwardSecretSuites are the TLS 1.2 suites on offer, by their OpenSSL names.
var forwardSecretSuites = []struct {
	name string
	id   uint16
}{
	{"ECDHE-ECDSA-AES128-GCM-SHA256", tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256},
	{"ECDHE-RSA-AES128-GCM-SHA256", tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256},
	{"ECDHE-ECDSA-AES256-GCM-SHA384", tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384},
	{"ECDHE-RSA-AES256-GCM-SHA384", tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384},
	{"ECDHE-ECDSA-CHACHA20-POLY1305", tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256},
	{"ECDHE-RSA-CHACHA20-POLY1305", tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256},
}

// cipherSuites honours the suites that the list names or excludes, and
// returns the other words, such as OpenSSL's groups, as ignored.
func (c Config) cipherSuites() (suites []uint16, ignored []string, err error) {
	words := strings.FieldsFunc(c.Ciphers, func(r rune) bool { return r == ':' || r == ',' || r == ' ' })
	ignored = slices.Clone(words)
	var named, unnamed []uint16
	for _, suite := range forwardSecretSuites {
		ignored = slices.DeleteFunc(ignored, func(word string) bool { return strings.TrimLeft(word, "!-") == suite.name })
		switch {
		case slices.Contains(words, "!"+suite.name), slices.Contains(words, "-"+suite.name):
		case slices.Contains(words, suite.name):
			named = append(named, suite.id)
		default:
			unnamed = append(unnamed, suite.id)
		}
	}
	switch {
	case len(named) > 0:
		return named, ignored, nil
	case len(unnamed) > 0:
		return unnamed, ignored, nil
	}
	return nil, nil, fmt.Errorf("tls-ciphers: %q excludes every suite on offer", c.Ciphers)
}

func (c Config) clientAuth() tls.ClientAuthType {
	switch c.AuthClients {
	case "no":
		return tls.NoClientCert
	case "optional":
		return tls.VerifyClientCertIfGiven
	}
	return tls.RequireAndVerifyClientCert
}

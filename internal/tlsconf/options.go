package tlsconf

import "github.com/picket-ha/picket/internal/conffile"

// Options lists the directives of Config.
var Options = conffile.Table[Config]{
	path("tls-cert-file", "The server's certificate, and any intermediates, in PEM.", func(c *Config) *string { return &c.CertFile }),
	path("tls-key-file", "The key of `tls-cert-file`.", func(c *Config) *string { return &c.KeyFile }),
	passphrase("tls-key-file", func(c *Config) *string { return &c.KeyFilePass }),
	path("tls-client-cert-file", "The certificate to show when dialling; `tls-cert-file` if unset.", func(c *Config) *string { return &c.ClientCertFile }),
	path("tls-client-key-file", "The key of `tls-client-cert-file`.", func(c *Config) *string { return &c.ClientKeyFile }),
	passphrase("tls-client-key-file", func(c *Config) *string { return &c.ClientKeyFilePass }),
	path("tls-ca-cert-file", "The authorities that clients and peers must be signed by.", func(c *Config) *string { return &c.CACertFile }),
	path("tls-ca-cert-dir", "A folder of further authorities, in PEM.", func(c *Config) *string { return &c.CACertDir }),
	{
		Name: "tls-auth-clients", Default: "yes", Mutable: true,
		Doc:   "Whether a client must show a certificate. With `optional`, one that it shows must be valid.",
		Value: conffile.Enum(func(c *Config) *string { return &c.AuthClients }, "no", "yes", "optional"),
	},
	{
		Name: "tls-replication", Default: "no", Mutable: true,
		Doc:   "Dial with TLS: a replica its primary, and a sentinel its nodes and peers.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Replication }),
	},
	{
		Name: "tls-protocols", Args: `"VERSION ..."`, Mutable: true,
		Doc: "`TLSv1.2`, `TLSv1.3`, or both, which is the default. Older versions are never offered.",
		Value: conffile.String(func(c *Config) *string { return &c.Protocols }).Check(func(args []string) error {
			_, _, err := Config{Protocols: args[0]}.versions()
			return err
		}),
	},
	{
		Name: "tls-ciphers", Args: "SUITE:...", Mutable: true,
		Doc:   "Narrows the TLS 1.2 suites, by their OpenSSL names. Only ECDHE with AES-GCM or ChaCha20 is ever offered.",
		Value: conffile.String(func(c *Config) *string { return &c.Ciphers }),
	},
	{
		Name: "tls-session-caching", Default: "yes", Mutable: true,
		Doc:   "Let clients resume sessions, with tickets.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.SessionCaching }),
	},
}

// WithoutEffect lists, for conffile.NoEffect, what crypto/tls decides by itself.
var WithoutEffect = []string{
	"tls-ciphersuites", "tls-prefer-server-ciphers no", "tls-dh-params-file",
	"tls-session-cache-size 20480", "tls-session-cache-timeout 300",
}

func path(name, doc string, field func(*Config) *string) conffile.Option[Config] {
	return conffile.Option[Config]{Name: name, Args: "PATH", Mutable: true, Doc: doc, Value: conffile.String(field)}
}

func passphrase(key string, field func(*Config) *string) conffile.Option[Config] {
	return conffile.Option[Config]{
		Name: key + "-pass", Args: "PASSPHRASE", Mutable: true, Secret: true,
		Doc: "Decrypts `" + key + "`.", Value: conffile.String(field),
	}
}

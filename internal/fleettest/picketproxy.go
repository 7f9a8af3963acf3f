package fleettest

import (
	"path/filepath"
	"strings"
)

// A PicketProxy is a running picket proxy. Its Conn, Do and Must go through it.
type PicketProxy struct {
	*Process
	Metrics func() Metrics
}

// StartProxy starts a proxy for the fleet's group, and waits until it has found the primary.
func (f *Fleet) StartProxy(flags ...string) *PicketProxy {
	f.T.Helper()
	flags = append(flags, "--group", f.Name, "--sentinel", strings.Join(Addrs(f.Sentinels...), ","))
	if f.Options.Password != "" {
		flags = append(flags, "--password", f.Options.Password)
	}
	return f.NewPicketProxy(f.Options.Password, flags...).start()
}

// StartProxy starts a proxy for the cluster, and waits until it has found the shards.
func (c *Cluster) StartProxy(flags ...string) *PicketProxy {
	c.T.Helper()
	return c.NewPicketProxy(c.Options.Password, append(flags, "--cluster", strings.Join(Addrs(c.Nodes...), ","))...).start()
}

// NewPicketProxy prepares a proxy on a new host. The password, if there is one, is the nodes'.
func (l *Lab) NewPicketProxy(password string, flags ...string) *PicketProxy {
	l.T.Helper()
	p := l.newProcess(roleProgram, "proxy", l.NewHost())
	p.Kind, p.Port = Picket, p.Host.FreePort()
	metrics := p.ServeMetrics()
	p.Args = append([]string{"proxy", "--listen", p.Addr()}, strings.Fields("--"+p.Config[0])...)
	if password != "" {
		p.Args, p.Login = append(p.Args, "--node-password", password), []any{password}
	}
	if l.CA != nil {
		l.CA.Issue(p, false)
		p.Args = append(p.Args, "--tls", "--listen-tls", "--tls-ca-cert", l.CA.File,
			"--tls-cert", filepath.Join(p.Dir, "cert.pem"), "--tls-key", filepath.Join(p.Dir, "key.pem"))
	}
	p.Args = append(p.Args, flags...)
	return &PicketProxy{p, metrics}
}

func (p *Process) isProxy() bool { return p.role == roleProgram && p.Kind == Picket }

func (p *PicketProxy) start() *PicketProxy {
	p.lab.T.Helper()
	p.Launch()
	Eventually(p.lab.T, "the proxy is ready", func() error {
		_, err := p.Do("PING")
		if !p.Running() {
			p.lab.T.Fatalf("the proxy exited on start with status %d", p.Wait())
		}
		return err
	})
	return p
}

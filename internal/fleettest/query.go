package fleettest

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"time"
)

// queryTimeout is shorter than Patience, so that a wait can ask again.
const queryTimeout = 10 * time.Second

// Connect opens a connection from the host, with TLS and a login if the process needs them.
func (p *Process) Connect(from *Host, timeout time.Duration) (*Conn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	raw, err := from.Dial(ctx, "tcp", p.Addr())
	if err != nil {
		return nil, err
	}
	if ca := p.lab.CA; ca != nil {
		raw = tls.Client(raw, ca.ClientConfig(p.Announced()))
	}
	conn := NewConn(raw)
	conn.Timeout = timeout
	if len(p.Login) > 0 {
		if _, err := conn.Do(append([]any{"AUTH"}, p.Login...)...); err != nil {
			conn.Close()
			return nil, err
		}
	}
	return conn, nil
}

// Conn returns a connection that closes with the test.
func (p *Process) Conn() *Conn {
	t := p.lab.T
	t.Helper()
	conn, err := p.Connect(p.lab.Observer, Patience)
	Check(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// Do runs one command on a new connection.
func (p *Process) Do(args ...any) (Reply, error) {
	conn, err := p.Connect(p.lab.Observer, queryTimeout)
	if err != nil {
		return Reply{}, fmt.Errorf("%s: %w", p, err)
	}
	defer conn.Close()
	reply, err := conn.Do(args...)
	if err != nil {
		err = fmt.Errorf("%s: %.60v: %w", p, args[:min(len(args), 4)], err)
	}
	return reply, err
}

// Must is Do for a command that has to succeed.
func (p *Process) Must(args ...any) Reply {
	p.lab.T.Helper()
	reply, err := p.Do(args...)
	Check(p.lab.T, err)
	return reply
}

// Info returns the fields of INFO; none, if the process does not answer.
func (p *Process) Info() Fields { return p.fields("INFO") }

// fields reads a reply that has a "name:value" on each line.
func (p *Process) fields(command ...any) Fields {
	reply, _ := p.Do(command...)
	fields := Fields{}
	for line := range strings.Lines(reply.Text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// AwaitInfo waits until a field of INFO has the value.
func (p *Process) AwaitInfo(name string, value any) {
	p.lab.T.Helper()
	Eventually(p.lab.T, "INFO of "+p.String()+" changes", func() error { return p.Info().Expect(name, value) })
}

// Follows returns nil if the node has a working replication link to the primary.
func (p *Process) Follows(primary *Process) error {
	info := p.Info()
	source := net.JoinHostPort(info["master_host"], info["master_port"])
	if info["master_link_status"] != "up" || source != primary.Addr() && source != primary.Host.Addr(primary.Port) {
		return fmt.Errorf("%s does not follow %s: role %q, source %q, link %q", p, primary.Name, info["role"], source, info["master_link_status"])
	}
	return nil
}

// AwaitLevel waits until the node follows the primary and holds all that the primary holds now.
func (p *Process) AwaitLevel(primary *Process) {
	p.lab.T.Helper()
	target := primary.Info().Int("master_repl_offset")
	Eventually(p.lab.T, p.String()+" has caught up", func() error {
		if err := p.Follows(primary); err != nil {
			return err
		}
		if offset := p.Info().Int("slave_repl_offset"); offset < target {
			return fmt.Errorf("its offset is %d of %d", offset, target)
		}
		return nil
	})
}

// PrimaryOf returns the address that the sentinel gives for the group.
func (p *Process) PrimaryOf(group string) (string, error) {
	return PrimaryAddr(p.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", group))
}

// PrimaryAddr reads the outcome of SENTINEL GET-MASTER-ADDR-BY-NAME as "host:port".
func PrimaryAddr(reply Reply, err error) (string, error) {
	if err != nil {
		return "", err
	}
	if len(reply.Items) != 2 {
		return "", fmt.Errorf("the sentinel names no primary: %v", reply)
	}
	return net.JoinHostPort(reply.Items[0].Text, reply.Items[1].Text), nil
}

// Record returns the sentinel's reply to SENTINEL MASTER; no fields, if there is none.
func (p *Process) Record(group string) Fields {
	reply, _ := p.Do("SENTINEL", "MASTER", group)
	return reply.Fields()
}

// Records returns what the sentinel lists as the group's "REPLICAS" or "SENTINELS".
func (p *Process) Records(list, group string) []Fields {
	reply, _ := p.Do("SENTINEL", list, group)
	records := make([]Fields, len(reply.Items))
	for i, item := range reply.Items {
		records[i] = item.Fields()
	}
	return records
}

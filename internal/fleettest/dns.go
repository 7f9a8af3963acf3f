package fleettest

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/miekg/dns"
)

// DNS is the only name server that the processes of an isolated lab know.
type DNS struct {
	resolvConf string
	ignored    sync.Map // IP addresses that get no answer
	records    sync.Map // name to IP address
}

// UseHostnames starts a name server. Processes that are prepared afterwards know each other by name.
func (l *Lab) UseHostnames() {
	t := l.T
	t.Helper()
	if !l.isolated() {
		t.Fatalf("hostnames need an isolated lab")
	}
	d := &DNS{resolvConf: filepath.Join(l.Dir, "resolv.conf")}
	Check(t, os.WriteFile(d.resolvConf, []byte("nameserver "+l.Observer.IP+"\n"), 0o600))
	server := &dns.Server{Handler: dns.HandlerFunc(d.answer)}
	Check(t, l.Observer.do(func() (err error) {
		server.PacketConn, err = new(net.ListenConfig).ListenPacket(context.Background(), "udp", l.Observer.Addr(53))
		return err
	}))
	go func() { _ = server.ActivateAndServe() }() // ends when its socket closes
	t.Cleanup(func() { server.PacketConn.Close() })
	l.DNS = d
}

// Set points a name at an IP address.
func (d *DNS) Set(name, ip string) { d.records.Store(name, ip) }

// Ignore makes the server drop every query from the hosts.
func (d *DNS) Ignore(hosts ...*Host) {
	for _, h := range hosts {
		d.ignored.Store(h.IP, true)
	}
}

func (d *DNS) lookup(name string) string {
	ip, _ := d.records.Load(strings.TrimSuffix(name, "."))
	text, _ := ip.(string)
	return text
}

func (d *DNS) answer(w dns.ResponseWriter, query *dns.Msg) {
	if _, ignored := d.ignored.Load(w.RemoteAddr().(*net.UDPAddr).IP.String()); ignored {
		return
	}
	reply, question := new(dns.Msg).SetReply(query), query.Question[0]
	reply.Authoritative = true
	switch ip := d.lookup(question.Name); {
	case ip == "":
		reply.Rcode = dns.RcodeNameError
	case question.Qtype == dns.TypeA:
		header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET}
		reply.Answer = []dns.RR{&dns.A{Hdr: header, A: net.ParseIP(ip)}}
	}
	_ = w.WriteMsg(reply) // the resolver asks again
}

package sentinel

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"time"

	"github.com/picket-ha/picket/internal/doctor"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/sentinel/internal/link"
	"github.com/picket-ha/picket/sentinel/internal/web"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// checkupLimit bounds the doctor's survey, which an HTTP request waits for.
const checkupLimit = 15 * time.Second

// mountDashboard adds the dashboard and its API to the routes of http-port.
func (s *Sentinel) mountDashboard(mux *http.ServeMux) {
	web.Mount(s.life, mux, web.Config{
		Sentinel: backend{s}, Server: s.server, Doctor: (&examiner{s: s}).examine, Logger: s.log.Logger,
	})
}

// examiner runs the doctor with the sentinel's own logins and certificates, so
// that it meets what a failover would meet. One goroutine uses it at a time.
type examiner struct {
	s *Sentinel
	// earlier is the last survey, against which write rates are measured.
	earlier *survey.Fleet
}

func (e *examiner) examine(ctx context.Context) (doctor.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, checkupLimit)
	defer cancel()
	logins, err := e.s.loop.nodeLogins()
	if err != nil {
		return doctor.Report{}, err
	}
	self := e.s.announce("")
	if self == "" { // no link has shown our address yet
		self = e.s.localAddr()
	}
	dialer := func(login *link.Login) respclient.Dialer {
		return respclient.Dialer{User: login.User, Password: login.Password, TLS: e.s.server.DialTLS(), Route: e.route(self)}
	}
	fleet, err := survey.Take(ctx, survey.Config{
		Sentinels: []string{self}, Dialer: dialer(peerLogin(e.s.config.Load())),
		Nodes:           func(name string) respclient.Dialer { return dialer(cmp.Or(logins[name], &link.Login{})) },
		NodesAsSentinel: true, Earlier: e.earlier,
	})
	if err != nil {
		return doctor.Report{}, err
	}
	e.earlier = fleet
	return doctor.Examine(fleet, doctor.Options{}), nil
}

// route reaches self directly, since an address behind NAT may not work from inside.
func (e *examiner) route(self string) func(context.Context, string) (string, net.IP, error) {
	return func(ctx context.Context, addr string) (string, net.IP, error) {
		if addr == self {
			return e.s.localAddr(), nil, nil
		}
		return e.s.fromSource(ctx, addr)
	}
}

// localAddr is where a process on this machine reaches the port that peers use.
func (s *Sentinel) localAddr() string {
	return wire.JoinAddr(s.listeningIP("127.0.0.1"), s.peerPort())
}

func (l *loop) nodeLogins() (map[string]*link.Login, error) {
	logins := map[string]*link.Login{}
	err := l.call(func() error {
		for name, w := range l.groups {
			logins[name] = w.login
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return logins, nil
}

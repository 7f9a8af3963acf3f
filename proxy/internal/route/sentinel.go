package route

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
)

// An opinion is what one sentinel says of the group.
type opinion struct {
	primary  string // empty if it said nothing
	epoch    int64
	replicas []string
	// outage is set if the primary is down, and most of the group with it.
	outage string
	err    error
}

// informant follows one sentinel.
type informant struct {
	contact
	group        string
	withReplicas bool
	changed      bell
}

// poll reports the sentinel's opinion whenever it may have changed.
func (in *informant) poll(ctx context.Context, report func(opinion)) {
	defer in.close()
	for ; ctx.Err() == nil; in.changed.wait(ctx, pollPeriod) {
		o, err := in.opinion(ctx)
		if err != nil {
			o = opinion{err: err}
		}
		report(o)
	}
}

func (in *informant) opinion(ctx context.Context) (o opinion, err error) {
	// While Redis Sentinel leads a failover, this record has the new epoch and
	// the old address. So the address is asked for on its own, and afterwards.
	record, err := in.ask(ctx, "SENTINEL", "MASTER", in.group)
	if err != nil {
		return o, err
	}
	o.epoch, _ = strconv.ParseInt(field(record, "config-epoch"), 10, 64)
	addr, err := in.ask(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", in.group)
	if err != nil {
		return o, err
	}
	if len(addr.Items) != 2 {
		return o, fmt.Errorf("%s: it names no primary", in.addr)
	}
	o.primary = net.JoinHostPort(addr.Items[0].Str, addr.Items[1].Str)
	primaryDown := isDown(record)
	if !in.withReplicas && !primaryDown {
		return o, nil
	}
	replicas, err := in.ask(ctx, "SENTINEL", "REPLICAS", in.group)
	for _, r := range replicas.Items {
		if !isDown(r) {
			o.replicas = append(o.replicas, net.JoinHostPort(field(r, "ip"), field(r, "port")))
		}
	}
	if nodes, up := 1+len(replicas.Items), len(o.replicas); primaryDown && nodes > 1 && up <= nodes/2 {
		o.outage = fmt.Sprintf("the group has no majority: %d of its %d nodes are down", nodes-up, nodes)
	}
	if !in.withReplicas {
		return o, nil // the right to list replicas is optional then
	}
	return o, err
}

func isDown(record resp.Value) bool { return strings.Contains(field(record, "flags"), "s_down") }

func field(record resp.Value, name string) string {
	for i := 0; i+1 < len(record.Items); i += 2 {
		if record.Items[i].Str == name {
			return record.Items[i+1].Str
		}
	}
	return ""
}

// listen turns the sentinel's events into polls. An event alone cannot be
// trusted, since it carries no epoch.
func (in *informant) listen(ctx context.Context) {
	for idle := newBell(); ctx.Err() == nil; idle.wait(ctx, pollPeriod) {
		if conn, err := in.dialer.Connect(ctx, in.addr); err == nil {
			in.relay(conn)
			conn.Close()
		}
	}
}

func (in *informant) relay(conn *respclient.Conn) {
	err := conn.Send("SUBSCRIBE", "+switch-master", "+promoted-slave", "+slave", "+sdown", "-sdown")
	for pinged := false; err == nil; {
		var event resp.Value
		event, err = conn.Receive()
		if silent := os.IsTimeout(err); silent && !pinged {
			pinged, err = true, conn.Send("PING")
		} else if pinged = false; len(event.Items) == 3 && strings.Contains(event.Items[2].Str, in.group) {
			in.changed.ring()
		}
	}
}

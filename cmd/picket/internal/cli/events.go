package cli

import (
	"context"
	"net"
	"regexp"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
)

// event is a message of a sentinel, put into words.
type event struct {
	Time     time.Time `json:"time"`
	Sentinel string    `json:"sentinel"`
	Channel  string    `json:"channel"`
	Payload  string    `json:"payload"`
	// Group is empty if the event names none.
	Group string `json:"group"`
	Text  string `json:"text"`

	style style
	// gist is what stays the same when another sentinel tells of the same thing.
	gist string
	// newPrimary is set for +switch-master.
	newPrimary string
}

// wording is how a channel's events read. {node} is the instance with its role,
// {addr} its address, {by} the sentinel that speaks, and {rest} the end of the payload.
type wording struct {
	style style
	text  string
}

// wordings has every channel of Picket and of Redis Sentinel. Those in dim are details.
var wordings = map[string]wording{
	"+monitor":                           {plain, "now watched, with {node} and {rest}"},
	"-monitor":                           {yellow, "no longer watched"},
	"+cluster":                           {plain, "now watched as a cluster, through {addr}, with {rest}"},
	"-cluster":                           {yellow, "no longer watched as a cluster"},
	"+set":                               {plain, "setting changed: {rest}"},
	"+reset-master":                      {plain, "{by} was reset, and forgets what does not answer"},
	"+slave":                             {dim, "{node} is listed"},
	"-slave":                             {plain, "{addr} is no longer part of the shard"},
	"+sentinel":                          {plain, "{node} joined"},
	"-sentinel":                          {plain, "{node} was forgotten"},
	"-dup-sentinel":                      {dim, "a duplicate entry for a sentinel was removed: {rest}"},
	"+sentinel-address-switch":           {plain, "a sentinel moved: {rest}"},
	"+sentinel-address-update":           {dim, "the address of {node} was updated"},
	"+sentinel-invalid-addr":             {plain, "a new sentinel took the address of {node}"},
	"+sdown":                             {red, "{node} is down, says {by}"},
	"-sdown":                             {green, "{node} is no longer called down"},
	"+odown":                             {red, "a quorum agrees that {node} is down ({rest})"},
	"-odown":                             {dim, "no quorum calls {node} down any more"},
	"+reboot":                            {yellow, "{node} restarted"},
	"+role-change":                       {dim, "{addr} took its expected role: {rest}"},
	"-role-change":                       {dim, "{addr} changed its role: {rest}"},
	"+new-epoch":                         {dim, "epoch {rest} began"},
	"+try-failover":                      {dim, "{by} asks for votes"},
	"+vote-for-leader":                   {dim, "{by} voted (id and epoch: {rest})"},
	"+elected-leader":                    {plain, "{by} leads the failover"},
	"+failover-state-select-slave":       {dim, "choosing a replica"},
	"+selected-slave":                    {plain, "chose {addr}"},
	"+failover-state-send-slaveof-noone": {dim, "about to promote {addr}"},
	"+failover-state-wait-promotion":     {dim, "waiting for {addr} to take over"},
	"+promoted-slave":                    {plain, "promoted {addr}"},
	"+failover-state-reconf-slaves":      {dim, "repointing the other replicas"},
	"+slave-reconf-sent":                 {dim, "told {addr} to follow the new primary"},
	"+slave-reconf-inprog":               {dim, "{addr} is connecting to the new primary"},
	"+slave-reconf-done":                 {plain, "{addr} follows the new primary"},
	"-slave-reconf-sent-timeout":         {yellow, "{addr} did not follow the new primary in time"},
	"+slave-reconf-sent-be":              {dim, "told {addr}, out of turn, to follow the new primary"},
	"+failover-end-for-timeout":          {yellow, "failover-timeout passed before every replica followed"},
	"+failover-end":                      {green, "the failover is complete"},
	"-failover-abort-not-elected":        {yellow, "{by} gave up: it was not elected"},
	"-failover-abort-no-good-slave":      {red, "gave up: no replica may be promoted"},
	"-failover-abort-slave-timeout":      {red, "gave up: the chosen replica did not catch up or take over in time"},
	"+config-update-from":                {dim, "{by} heard of a new primary from {addr}"},
	"+switch-master":                     {green, "the primary is now {rest}, in place of {addr}"},
	"+convert-to-slave":                  {yellow, "{addr} acts as a primary, and is being made a replica"},
	"+fix-slave-config":                  {yellow, "{addr} follows the wrong node, and is being repointed"},
	"+problem":                           {yellow, "problem {rest}"},
	"-problem":                           {green, "over: {rest}"},
	"-script-error":                      {yellow, "a script failed on {by} (path, signal and exit code: {rest})"},
	"-script-timeout":                    {yellow, "a script ran too long on {by} (path and pid: {rest})"},
	"+script-child":                      {dim, "{by} started a script, with pid {rest}"},
	"-script-child":                      {dim, "a script ended on {by}: {rest}"},
	"+tilt":                              {yellow, "{by} entered TILT mode, and takes no action for 30 s"},
	"-tilt":                              {green, "{by} left TILT mode"},
}

var (
	aboutPrimary = regexp.MustCompile(`(?s)^(?:master|cluster) (.+?) (\S+) (\d+)(?: (.*))?$`)
	aboutMember  = regexp.MustCompile(`(?s)^(slave|sentinel) \S+ (\S+) (\d+) @ (.+?) \S+ \d+(?: (.*))?$`)
	aboutSwitch  = regexp.MustCompile(`(?s)^(.+) (\S+) (\d+) (\S+) (\d+)$`)
)

func describe(at time.Time, sentinel, channel, payload string) event {
	e := event{Time: at, Sentinel: sentinel, Channel: channel, Payload: payload}
	var code, role, addr string
	rest := payload
	if strings.HasSuffix(channel, "problem") {
		code, rest, _ = strings.Cut(payload, " ")
		code += ": "
	}
	if m := aboutSwitch.FindStringSubmatch(rest); m != nil && channel == "+switch-master" {
		e.Group, addr, rest = m[1], net.JoinHostPort(m[2], m[3]), net.JoinHostPort(m[4], m[5])
		e.newPrimary = rest
	} else if m := aboutPrimary.FindStringSubmatch(rest); m != nil {
		e.Group, role, addr, rest = m[1], "primary", net.JoinHostPort(m[2], m[3]), strings.TrimPrefix(m[4], "#quorum ")
	} else if m := aboutMember.FindStringSubmatch(rest); m != nil {
		e.Group, role, addr, rest = m[4], strings.Replace(m[1], "slave", "replica", 1), net.JoinHostPort(m[2], m[3]), m[5]
	}
	if channel == "+set" && strings.HasPrefix(rest, "auth-pass ") { // older Redis Sentinels publish it
		e.Payload, rest = strings.TrimSuffix(payload, rest)+"auth-pass ******", "auth-pass ******"
	}
	w, known := wordings[channel]
	if !known {
		w.text, rest = "{rest}", channel+" "+payload
	}
	e.style, e.gist = w.style, addr+" "+code+rest
	if channel == "+odown" {
		e.gist = addr
	} else if code != "" {
		e.gist = code + rest
	}
	e.Text = strings.NewReplacer("{node}", role+" "+addr, "{addr}", addr, "{by}", sentinel, "{rest}", code+rest).Replace(w.text)
	return e
}

// subscription is a connection to a sentinel's events.
type subscription struct {
	addr string
	conn *survey.Conn
	feed *survey.Feed
}

func subscribe(ctx context.Context, d respclient.Dialer, addr string) (*subscription, error) {
	conn, err := survey.Connect(ctx, d, addr)
	if err != nil {
		return nil, err
	}
	return subscribeOn(conn, addr)
}

// subscribeOn takes conn over.
func subscribeOn(conn *survey.Conn, addr string) (*subscription, error) {
	feed, err := conn.Subscribe("*")
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &subscription{addr, conn, feed}, nil
}

// heartbeat is how often a quiet subscription is pinged, so that a dead sentinel
// is not taken for a calm one.
const heartbeat = time.Second

// relay passes events on until the connection fails or ctx ends, and closes it.
func (s *subscription) relay(ctx context.Context, events chan<- event) error {
	defer s.conn.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.conn.Timeout += heartbeat
	go func() {
		for pause(ctx, heartbeat) && s.feed.Ping() == nil {
		}
	}()
	for ctx.Err() == nil {
		message, err := s.feed.Receive()
		if err != nil {
			return err
		}
		offer(ctx, events, describe(time.Now(), s.addr, message.Channel, message.Payload))
	}
	return ctx.Err()
}

func offer(ctx context.Context, events chan<- event, e event) {
	select {
	case events <- e:
	case <-ctx.Done():
	}
}

// pause waits, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

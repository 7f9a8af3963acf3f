package command

import (
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
)

// maxTrackedPrefixes bounds one client's prefixes, each of which every write is compared with.
const maxTrackedPrefixes = 1024

func (s *Session) parseTrackingOptions(rest options) (o trackingOptions, err error) {
	for rest.more() && err == nil {
		switch {
		case rest.flag("bcast"):
			o.broadcast = true
		case rest.flag("optin"):
			o.optIn = true
		case rest.flag("optout"):
			o.optOut = true
		case rest.flag("noloop"):
			o.noLoop = true
		case rest.with("prefix", 1):
			o.prefixes = append(o.prefixes, string(rest.next()))
		case !rest.with("redirect", 1):
			err = errSyntax
		case o.redirect != 0:
			err = errorf("A client can only redirect to a single other client")
		default:
			if o.redirect, err = parseInt(rest.next()); err == nil && s.engine.server.Client(o.redirect) == nil {
				err = errorf("The client ID you want redirect to does not exist")
			}
		}
	}
	return o, err
}

// check compares the options with those in force, which are nil if tracking is off.
func (o *trackingOptions) check(current *tracker) error {
	var existing []string
	if current != nil {
		existing = current.prefixes
	}
	switch {
	case !o.broadcast && len(o.prefixes) > 0:
		return errorf("PREFIX option requires BCAST mode to be enabled")
	case current != nil && current.broadcast != o.broadcast:
		return errorf("You can't switch BCAST mode on/off before disabling tracking for this client, and then re-enabling it with a different mode.")
	case o.broadcast && (o.optIn || o.optOut):
		return errorf("OPTIN and OPTOUT are not compatible with BCAST")
	case o.optIn && o.optOut:
		return errorf("You can't use both OPTIN and OPTOUT")
	case current != nil && (o.optIn && current.optOut || o.optOut && current.optIn):
		return errorf("You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, and then re-enabling it with a different mode.")
	case len(existing)+len(o.prefixes) > maxTrackedPrefixes:
		return errorf("a client can track at most %d prefixes", maxTrackedPrefixes)
	}
	for i, prefix := range o.prefixes {
		overlaps := func(other string) bool { return strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) }
		const message = "Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap."
		if at := slices.IndexFunc(existing, overlaps); at >= 0 {
			return errorf(message, prefix, "an existing", existing[at])
		}
		if at := slices.IndexFunc(o.prefixes[i+1:], overlaps); at >= 0 {
			return errorf(message, prefix, "another provided", o.prefixes[i+1+at])
		}
	}
	return nil
}

func clientTracking(s *Session, args [][]byte) error {
	o, err := s.parseTrackingOptions(args[3:])
	switch {
	case err != nil:
		return err
	case is(args[2], "off"):
		s.stopTracking()
	case !is(args[2], "on"):
		return errSyntax
	default:
		if err := o.check(s.tracker); err != nil {
			return err
		}
		s.startTracking(o)
	}
	s.OK()
	return nil
}

func clientCaching(s *Session, args [][]byte) error {
	switch t, yes := s.tracker, is(args[2], "yes"); {
	case t == nil:
		return errorf("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case !yes && !is(args[2], "no"):
		return errSyntax
	case yes && !t.optIn:
		return errorf("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case !yes && !t.optOut:
		return errorf("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	}
	s.tracker.caching = true
	s.OK()
	return nil
}

func (s *Session) redirect() int64 {
	if s.tracker == nil {
		return -1
	}
	return s.tracker.redirect
}

func clientGetRedirect(s *Session, _ [][]byte) error { return s.count(int(s.redirect())) }

func clientTrackingInfo(s *Session, _ [][]byte) error {
	t := s.tracker
	if t == nil {
		t = &tracker{}
	}
	s.Map(3)
	s.BulkString("flags")
	mark, flags := s.Len(), 0
	for _, flag := range []struct {
		name string
		set  bool
	}{
		{"on", t.session != nil}, {"off", t.session == nil}, {"bcast", t.broadcast},
		{"optin", t.optIn}, {"caching-yes", t.optIn && t.caching},
		{"optout", t.optOut}, {"caching-no", t.optOut && t.caching},
		{"noloop", t.noLoop}, {"broken_redirect", t.brokenRedirect},
	} {
		if flag.set {
			s.BulkString(flag.name)
			flags++
		}
	}
	s.InsertHeader(mark, resp.KindSet, flags)
	s.intField("redirect", s.redirect())
	s.BulkString("prefixes")
	s.BulkStrings(slices.Sorted(slices.Values(t.prefixes))...)
	return nil
}

package inproc

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

// Group is a group of Picket nodes under quorum durability, with all its addresses.
type Group struct {
	Name             string
	Nodes, Sentinels []string
}

// Do runs one command on a connection of its own.
func Do(ctx context.Context, addr string, args ...string) (resp.Value, error) {
	conn, err := respclient.Dialer{Timeout: Patience}.Connect(ctx, addr)
	if err != nil {
		return resp.Value{}, err
	}
	defer conn.Close()
	reply, err := conn.Do(args...)
	if err != nil {
		return reply, fmt.Errorf("%s: %w", addr, err)
	}
	return reply, nil
}

// Serving returns the primary, once every sentinel names it and each of the
// running nodes follows it.
func (g Group) Serving(ctx context.Context, running []string) (primary string, err error) {
	for _, sentinel := range g.Sentinels {
		named, err := g.primaryOf(ctx, sentinel)
		if err != nil {
			return "", err
		}
		if primary != "" && named != primary {
			return "", fmt.Errorf("the sentinels name both %s and %s", primary, named)
		}
		primary = named
	}
	if !slices.Contains(running, primary) {
		return "", fmt.Errorf("the sentinels name %s, which is not running", primary)
	}
	for _, node := range running {
		if err := g.checkNode(ctx, node, primary); err != nil {
			return "", err
		}
	}
	return primary, nil
}

// Whole returns the primary, once the group could lose any node and keep every write.
func (g Group) Whole(ctx context.Context) (primary string, err error) { return g.Serving(ctx, g.Nodes) }

func (g Group) primaryOf(ctx context.Context, sentinel string) (string, error) {
	reply, err := Do(ctx, sentinel, "SENTINEL", "REPORT", g.Name)
	if err != nil {
		return "", err
	}
	var report view.Report
	if err := json.Unmarshal([]byte(reply.Str), &report); err != nil || len(report.Groups) != 1 {
		return "", fmt.Errorf("the sentinel %s has no report on %s", sentinel, g.Name)
	}
	switch seen := report.Groups[0]; {
	case len(seen.Nodes()) != len(g.Nodes) || seen.Reachable() != len(g.Sentinels):
		return "", fmt.Errorf("the sentinel %s has not found all replicas and peers", sentinel)
	case seen.Leader != "":
		return "", fmt.Errorf("the sentinel %s sees a failover under way", sentinel)
	default:
		return seen.Primary.Addr(), nil
	}
}

func (g Group) checkNode(ctx context.Context, node, primary string) error {
	reply, err := Do(ctx, node, "INFO")
	if err != nil {
		return err
	}
	info := maps.Collect(resp.InfoFields(reply.Str))
	allAreMembers := strings.Count(info[protocol.FieldMembers], ",") == len(g.Nodes)-1 && info[protocol.FieldPreviousMembers] == ""
	follows := info["master_link_status"] == "up" && info["master_host"]+":"+info["master_port"] == primary
	switch {
	case !allAreMembers || info[protocol.FieldIntact] != "1":
		return fmt.Errorf("the node %s is not yet part of a quorum of all nodes", node)
	case node == primary && info[protocol.FieldWritable] != "1":
		return fmt.Errorf("the primary %s takes no writes", node)
	case node != primary && !follows:
		return fmt.Errorf("the node %s does not follow the primary", node)
	}
	return nil
}

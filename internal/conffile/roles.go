package conffile

import (
	"fmt"
	"slices"
	"strings"
)

// No role imports another, so the names that only one of them takes are listed
// here. A test of the command line compares them with both tables.
var (
	sentinelOnly = strings.Fields(`
		sentinel groups peers peer myid current-epoch state-file deny-scripts-reconfig
		resolve-hostnames announce-hostnames announce-ip announce-port sentinel-user sentinel-pass
		monitor monitor-cluster down-after-milliseconds refused-down-after-milliseconds
		master-reboot-down-after-period primary-reboot-down-after-period failover-timeout parallel-syncs
		restart-protection durability auth-user auth-pass notification-script client-reconfig-script
		config-epoch leader-epoch known-replica known-slave known-sentinel`)
	nodeOnly = []string{"replicaof", "slaveof", "supervised-by-sentinel", "script-max-memory"}
)

// unknown explains a name that the table lacks. The nearest spelling would
// mislead someone who gave the right directive to the wrong role.
func (p *parser[C]) unknown(name string, hasArgs bool, valid []string) error {
	owner, only := "sentinel", sentinelOnly
	if p.prefixes["sentinel"] {
		owner, only = "node", nodeOnly
	}
	if slices.Contains(only, name) {
		return fmt.Errorf("%w %q: that is a %s directive, so put it in each %[3]s's config", ErrUnknownDirective, name, owner)
	}
	return unknownDirective(name, hasArgs, valid)
}

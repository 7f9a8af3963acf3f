// Package monitor turns replies and silences into the two verdicts that start
// a failover: subjectively down (a [Watch]) and objectively down ([Opinions]).
//
// It does no I/O and reads no clock. For each node the caller:
//
//  1. calls [Watch.Tick], and sends one PING if told to;
//  2. reports how that PING ended with [Watch.Observe], exactly once;
//  3. calls Tick again after each Observe, and at the returned wake time.
//
// Times must come from a monotonic clock.
//
// watch.go times the PINGs and the silence, and opinions.go counts the other
// sentinels that agree.
package monitor

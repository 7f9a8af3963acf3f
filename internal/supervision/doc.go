// Package supervision holds the rules by which sentinels govern a node: the
// order of reconfigurations ([Order]), when a primary may write ([Lease]), and
// when a write is safe to acknowledge ([Mark]). docs/internals/supervision-protocol.md
// describes the protocol that they serve.
//
// The rules are pure: the time is passed in, and nothing is locked. Only
// [State] touches the disk. The caller must
//
//  1. save State before it acts on an order, or acknowledges a mark or a
//     longer promise;
//  2. ask the Lease at the moment a write runs, not when it arrives;
//  3. start a new Lease, and forget all acknowledgements, at each promotion.
package supervision

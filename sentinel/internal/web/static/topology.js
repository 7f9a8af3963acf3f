// Who follows whom, as a tree, with each replica's lag over the last minute.
import { h } from "./dom.js";
import { address, addressOf, age, badge, bytes, duration, figure, roundTrip } from "./parts.js";

const samples = 60;

// sampleLags adds one reading of each replica to the series in lags.
export const sampleLags = (lags, group) =>
  new Map(group.replicas.map((r) => [addressOf(r), [...(lags.get(addressOf(r)) ?? []), linked(r) ? r.lag_bytes : 0].slice(-samples)]));

const linked = (replica) => replica.connected && replica.link_up;
const upstream = (replica) => replica.upstream_host && address(replica.upstream_host, replica.upstream_port);

export function topology({ group, time }, lags) {
  const byAddress = new Map(group.replicas.map((r) => [addressOf(r), r]));
  // A replica whose chain runs in a circle hangs under the primary, where it belongs.
  const parent = (replica) => {
    let above = replica;
    for (let steps = 0; above && steps <= byAddress.size; steps++) above = byAddress.get(upstream(above));
    return (!above && byAddress.get(upstream(replica))) || group.primary;
  };
  const followers = Map.groupBy(group.replicas, parent);
  const branches = (node) => followers.has(node) && h("ul", followers.get(node).map((r) =>
    h(`li.${linked(r) ? "linked" : "cut"}`, { "data-key": addressOf(r) }, replica(r, node, time, lags.get(addressOf(r))), branches(r))));
  return h("div.card.tree", primary(group, time), branches(group.primary));
}

function primary(group, now) {
  const p = group.primary;
  const facts = p.down_since
    ? [group.objectively_down_since ? "a quorum agrees" : "no quorum agrees yet", p.error]
    : [p.connected ? `ping ${roundTrip(p)}` : p.error, p.supervised && (p.lease_ms > 0 ? "leased" : "no lease"), p.members > 0 && `quorum of ${p.members} nodes`];
  return node(p, "Primary", facts, p.down_since ? badge("bad", `Down for ${age(p.down_since, now)}`) : h("span.muted", `offset ${figure(p.offset)}`));
}

function replica(r, above, now, series) {
  const stray = upstream(r) && upstream(r) !== addressOf(above) && `follows ${upstream(r)}`;
  const facts = [r.connected && `ping ${roundTrip(r)}`, `priority ${r.priority}`, stray, !r.connected && r.error];
  let status = [sparkline(series), h("span.lag", r.lag_bytes > 0 ? `${bytes(r.lag_bytes)} behind` : "in sync")];
  if (r.down_since) status = badge("bad", `Down for ${age(r.down_since, now)}`);
  else if (!r.connected) status = badge("warn", "No reply");
  else if (r.role === "master") status = badge("warn", "Acts as a primary");
  else if (!r.link_up) status = badge("warn", r.link_down_ms > 0 ? `No link for ${duration(r.link_down_ms)}` : "No link");
  return node(r, "Replica", facts, status, r.connected && r.unfit && h("small.warn", `Cannot be promoted: it ${r.unfit}`));
}

function node(n, role, facts, status, note) {
  return h(`div.node.${role.toLowerCase()}${n.down_since ? ".lost" : ""}`,
    h("div", h("span.role", role), " ", h("code", addressOf(n)), h("small", facts.filter(Boolean).join(" · ")), note),
    h("div.status", status));
}

function sparkline(series = []) {
  const top = Math.max(...series, 1024); // so that a few bytes do not look like a spike
  const points = series.map((lag, i) => `${(i * samples) / Math.max(series.length - 1, 1)},${(19 - (18 * lag) / top).toFixed(1)}`);
  return h("svg.spark", { viewBox: `0 0 ${samples} 20`, "aria-hidden": "true" }, h("polyline", { points: points.join(" ") }));
}

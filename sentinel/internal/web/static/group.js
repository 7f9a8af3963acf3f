// One group: its topology, its sentinels, its failovers and the doctor's findings.
import { h } from "./dom.js";
import { findings } from "./doctor.js";
import { failovers } from "./failovers.js";
import { addressOf, badge, duration, plural, problemRows, roundTrip, section, shortID, slotCount, spellSlots, stateBadge } from "./parts.js";
import { topology } from "./topology.js";

export function groupPage({ overview, detail, checkup, session, lags }) {
  const { group, summary, time } = detail;
  const { settings } = group;
  const changedAt = detail.failovers.find((r) => r.to)?.started;
  return [
    overview.groups.length + overview.clusters.length > 1 && h("nav", h("a", { href: "#" }, `← All ${plural(overview.groups.length, "group")}`)),
    h("div.title", { "data-key": summary.key },
      h("h1.name", group.name),
      stateBadge(summary.state),
      session.read_only
        ? h("span.muted.end", { title: session.read_only }, session.signed_in ? "Your user may not switch over" : "Sign in to switch over")
        : h("button.main.end", { type: "button", "data-action": "switchover" }, "Switch over…")),
    h("p.reason", summary.reason),
    slotsOf(group, overview.clusters),
    problemRows(group.problems.filter((p) => !summary.reason.includes(p.text)), time),
    h("div.columns",
      h("div",
        section("topology", "Topology", `${settings.durability} durability · down after ${duration(settings.down_after_ms)}`, topology(detail, lags)),
        failovers(detail.failovers, time, { named: false })),
      h("div", sentinels(detail, overview.id), findings(checkup, time, { group: group.name, cluster: group.cluster, changedAt }))),
  ];
}

function slotsOf(group, clusters) {
  const shard = clusters.find((c) => c.name === group.cluster)?.shards.find((s) => s.id === group.shard);
  const owned = shard && (shard.slots.length > 0 ? `, with ${plural(slotCount(shard.slots), "slot")}: ${spellSlots(shard.slots)}` : ", with no slots");
  return group.cluster && h("p.reason", "A shard of ", h("span.name", group.cluster), owned, ".");
}

function sentinels({ group, summary }, self) {
  const role = (id) => id === group.leader && [" ", badge("busy", "leader")];
  const opinion = (down) => (down ? badge("bad", "Down") : badge("good", "Up"));
  const peer = (p) => {
    const differs = p.primary && p.primary !== summary.primary;
    return h("tr", { "data-key": p.run_id },
      h("th", { scope: "row" },
        h("code", addressOf(p)), role(p.run_id),
        h("small", [shortID(p.run_id), p.connected && roundTrip(p), p.connected && !p.picket && "Redis Sentinel"].filter(Boolean).join(" · "))),
      p.connected
        ? [
            h("td", h("code", p.primary || "–"), differs && h("small.warn", "disagrees")),
            h("td", opinion(p.says_down)),
            h("td", p.config_epoch, p.voted_for && p.voted_epoch > p.config_epoch && h("small", `voted for ${shortID(p.voted_for)} in ${p.voted_epoch}`)),
          ]
        : h("td", { colspan: 3 }, badge("bad", "No reply"), p.error && h("small", p.error)));
  };
  return section("sentinels", "What each sentinel thinks", `${summary.voters_reachable} of ${summary.voters} answer · quorum ${group.settings.quorum}`,
    h("div.card.scrolls", h("table",
      h("thead", h("tr", ["Sentinel", "Primary", "Calls it", "Epoch"].map((title) => h("th", { scope: "col" }, title)))),
      h("tbody",
        h("tr",
          h("th", { scope: "row" }, "This sentinel", role(self), h("small", shortID(self))),
          h("td", h("code", summary.primary)),
          h("td", opinion(group.primary.down_since)),
          h("td", group.config_epoch)),
        group.peers.map(peer)))));
}

// All groups at a glance: those in trouble first, each with its reason.
import { clusterPanel } from "./cluster.js";
import { h } from "./dom.js";
import { findings } from "./doctor.js";
import { failovers } from "./failovers.js";
import { bytes, plural, section, stateBadge, states } from "./parts.js";

const gravity = Object.keys(states);
const link = (g) => ({ href: `#group=${g.key}`, "data-key": g.key });

export function overviewPage({ overview, checkup, filter }) {
  const { groups, clusters } = overview;
  if (groups.length + clusters.length === 0) {
    return h("div.card.empty", h("h1", "No groups yet"), h("p", "Add one with ", h("code", "picket group add"), ", or with a ", h("code", "sentinel monitor"), " line."));
  }
  const needle = filter.trim().toLowerCase();
  const shown = groups.filter((g) => `${g.name} ${g.primary} ${g.state}`.toLowerCase().includes(needle));
  // Without a filter, a healthy shard appears only in its cluster.
  const healthy = shown.filter((g) => g.state === "healthy" && (needle || !g.cluster));
  const troubled = shown.filter((g) => g.state !== "healthy").sort((a, b) => gravity.indexOf(a.state) - gravity.indexOf(b.state));
  return [
    h("div.title", { "data-key": "overview" },
      h("h1", plural(groups.length, "group")),
      counts(groups),
      h("input", { id: "filter", type: "search", value: filter, placeholder: "Filter  ( / )", "aria-label": "Filter by name, primary or state" })),
    needle && shown.length === 0 && h("p.card.empty", "No group matches the filter."),
    troubled.length > 0 && section("troubled", "Need attention", "", h("div.card.rows", troubled.map(row))),
    !needle && clusters.map((c) => clusterPanel(c, groups, overview.time)),
    healthy.length > 0 && section("healthy", "Healthy", "with each group's greatest lag", h("div.tiles", healthy.map(tile))),
    h("div.columns", failovers(overview.failovers, overview.time, { named: true }), findings(checkup, overview.time)),
  ];
}

function counts(groups) {
  const byState = Map.groupBy(groups, (g) => g.state);
  return h("div.counts", gravity.filter((state) => byState.has(state)).map((state) =>
    h(`span.badge.${states[state].tone}`, `${byState.get(state).length} ${states[state].label.toLowerCase()}`)));
}

const row = (g) => h("a.row", link(g), h("span", stateBadge(g.state)), h("strong.name", g.name), h("span", g.reason));

const tile = (g) =>
  h("a.tile", { ...link(g), title: `${g.name}: primary ${g.primary}. ${g.reason}` }, h("span.name", g.name), h("span.muted", bytes(g.lag_bytes)));

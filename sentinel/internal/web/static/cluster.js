// A cluster: its slots as a bar, each shard with its state, and what is on the move.
import { h } from "./dom.js";
import { age, badge, figure, plural, problemRows, section, slotCount, spellSlots, stateBadge, states } from "./parts.js";

const slots = 16384;
const migrationsShown = 5;

export function clusterPanel(cluster, groups, now) {
  const byName = new Map(groups.map((g) => [g.name, g]));
  const shards = cluster.shards.map((shard) => ({ ...shard, summary: byName.get(shard.group) }));
  const { served, down, unassigned } = cluster.coverage;
  const facts = cluster.read_at
    ? [plural(shards.length, "shard"), `${figure(served)} of ${figure(slots)} slots served`, down > 0 && `${figure(down)} down`, unassigned > 0 && `${figure(unassigned)} unassigned`]
    : [`waiting for ${cluster.seed}`];
  return section(`cluster ${cluster.name}`, ["Cluster ", h("span.name", cluster.name), " ", stateBadge(cluster.state)], facts.filter(Boolean).join(" · "),
    cluster.read_at && h("div.card.cluster", bar(cluster, shards), h("div.shards", shards.map(tile)), migrations(cluster.migrations, now)),
    problemRows(cluster.problems, now));
}

const tone = (shard) => (shard.summary ? states[shard.summary.state].tone : "bad");

function bar(cluster, shards) {
  const percent = (n) => `${((100 * n) / slots).toFixed(3)}%`;
  const block = (kind, { first, last }) => h(`rect.${kind}`, { x: percent(first), width: percent(last - first + 1), height: "100%" });
  return h("div.slots",
    h("svg", { role: "img", "aria-label": "The slots, coloured by the state of the shard that owns them" },
      shards.map((shard, i) => shard.slots.map((range) => block(`${tone(shard)}.${i % 2 ? "odd" : "even"}`, range))),
      cluster.migrations.map(({ slot }) => h("rect.moving", { x: percent(slot), width: 3, height: "100%" }))),
    h("small", h("span", "slot 0"), h("span", figure(slots - 1))));
}

const tile = (shard) =>
  h(shard.summary ? "a.shard" : "div.shard", { href: shard.summary && `#group=${shard.summary.key}`, "data-key": shard.id },
    h("strong.name", shard.group),
    shard.summary ? stateBadge(shard.summary.state) : badge("bad", "Unsupervised"),
    h("small", shard.slots.length > 0 ? `${plural(slotCount(shard.slots), "slot")}: ${spellSlots(shard.slots)}` : "no slots"),
    shard.summary && h("small", "primary ", h("code", shard.summary.primary)));

function migrations(list, now) {
  return list.length > 0 && h("ul.migrations",
    list.slice(0, migrationsShown).map((m) =>
      h("li", badge("busy", "Migrating"), ` slot ${m.slot} from `, h("span.name", m.from), " to ", h("span.name", m.to), h("span.muted", `, for ${age(m.since, now)}`))),
    list.length > migrationsShown && h("li.muted", `and ${list.length - migrationsShown} more`));
}

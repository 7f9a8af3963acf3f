// Wording and small elements that every view uses.
import { h } from "./dom.js";

// In order of gravity.
export const states = {
  down: { label: "Down", tone: "bad" },
  "failing-over": { label: "Failing over", tone: "busy" },
  "at-risk": { label: "At risk", tone: "bad" },
  degraded: { label: "Degraded", tone: "warn" },
  maintenance: { label: "Maintenance", tone: "busy" },
  healthy: { label: "Healthy", tone: "good" },
};

export const badge = (tone, label) => h(`span.badge.${tone}`, label);
export const stateBadge = (state) => badge(states[state].tone, states[state].label);
export const section = (id, title, aside, ...content) =>
  h("section", { id, "data-key": id }, h("div.heading", h("h2", title), h("span.muted", aside)), content);

export const address = (host, port) => (host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`);
export const addressOf = (instance) => address(instance.host, instance.port);
export const shortID = (id) => id.slice(0, 8);
export const figure = (n) => n.toLocaleString("en");
export const plural = (n, noun) => `${figure(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");

export const slotCount = (ranges) => ranges.reduce((sum, r) => sum + r.last - r.first + 1, 0);
export const spellSlots = (ranges) =>
  ranges.slice(0, 3).map((r) => (r.first === r.last ? r.first : `${r.first}–${r.last}`)).join(", ") + (ranges.length > 3 ? ", …" : "");

export function problemRows(list, now) {
  return list.length > 0 && h("ul.card.rows.problems", list.map((p) =>
    h("li.row",
      h("span", badge(p.past ? "plain" : "warn", p.code)),
      h("span.muted", p.past ? `${age(p.since, now)} ago` : `for ${age(p.since, now)}`),
      h("span", p.text))));
}

const rounded = (n) => String(Number(n.toFixed(n < 10 ? 1 : 0)));

export function bytes(n) {
  const power = Math.min(Math.floor(Math.log2(Math.max(n, 1)) / 10), 4);
  return `${rounded(n / 1024 ** power)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(ms) {
  const [size, unit] = [[864e5, "d"], [36e5, "h"], [6e4, "min"], [1e3, "s"]].find(([size]) => ms >= size) ?? [1, "ms"];
  return `${rounded(ms / size)} ${unit}`;
}

// age takes both times from the sentinel, so the browser's clock does not matter.
export const age = (then, now) => duration(Math.max(Math.round((Date.parse(now) - Date.parse(then)) / 1000), 1) * 1000);
export const roundTrip = (instance) => duration(Math.max(instance.round_trip_ns / 1e6, 0.1));

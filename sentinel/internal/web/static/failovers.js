// Each failover as a timeline of its steps, with why each replica won or lost.
import { h } from "./dom.js";
import { age, badge, duration, section, sentence, shortID } from "./parts.js";

const kinds = { failover: "Failover", switchover: "Switchover", forced: "Forced failover", recovery: "Recovery" };
const outcomes = { done: ["good", "Done"], promoted: ["busy", "Repointing"], aborted: ["bad", "Aborted"] };

export function failovers(records, now, { named }) {
  return section("failovers", named ? "Recent failovers" : "Failovers", "",
    h("div.card", records.length === 0 ? h("p.empty", "None on record.") : records.map((r, i) => failover(r, now, named, i === 0 && !named))));
}

function failover(r, now, named, open) {
  const steps = r.steps ?? [];
  const announced = steps.find((step) => step.name === "announce");
  const votes = r.votes?.length > 0 ? `with ${r.votes.length} of ${r.voters} votes` : "without an election";
  return h("details.failover", { open, "data-key": `${r.group} ${r.epoch} ${r.started}` },
    h("summary",
      h("span.what", named ? [h("strong.name", r.group), " ", r.kind] : h("strong", kinds[r.kind] ?? r.kind), announced && ` in ${duration(announced.at_ms)}`,
        h("small", h("code", r.from), r.to && [" → ", h("code", r.to)])),
      h("time.muted", { datetime: r.started, title: new Date(r.started).toLocaleString() }, `${age(r.started, now)} ago`),
      badge(...(outcomes[r.outcome] ?? ["plain", r.outcome]))),
    h("p", r.cause && `${sentence(r.cause)} `, r.leader && h("span.muted", `Led by ${shortID(r.leader)} in epoch ${r.epoch}, ${votes}.`)),
    r.reason && h("p.error", sentence(r.reason)),
    timeline(steps, announced),
    h("ul.candidates", (r.candidates ?? []).map((c) =>
      h("li", badge(c.won ? "good" : "plain", c.won ? "Chosen" : "Passed over"), h("span", h("code", c.addr), ` ${c.reason}`)))));
}

// Steps after the announcement are drawn faintly: by then clients have their primary.
function timeline(steps, announced) {
  const total = Math.max(steps.at(-1)?.at_ms ?? 0, 0.001);
  const percent = (ms) => `${((98 * ms) / total).toFixed(2)}%`;
  return h("ol.timeline", steps.map((step, i) => {
    const length = Math.max((steps[i + 1] ?? step).at_ms - step.at_ms, total / 60);
    const phase = step === announced ? "announce" : announced && step.at_ms >= announced.at_ms ? "after" : "before";
    return h(`li.${phase}`,
      h("span.at", duration(step.at_ms)),
      h("span.step", step.name),
      h("svg", { "aria-hidden": "true" }, h("rect", { x: percent(step.at_ms), width: percent(length), height: "100%", rx: 2 })),
      h("span.detail", i > 0 && step.detail));
  }));
}

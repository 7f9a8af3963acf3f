// The doctor's verdict and findings, for one group or for all.
import { h } from "./dom.js";
import { age, badge, plural, section, sentence } from "./parts.js";

const tones = { critical: "bad", warning: "warn", note: "plain" };
const namesShown = 5;

export function findings(checkup, now, { group, cluster, changedAt } = {}) {
  const panel = (aside, ...content) => section("doctor", "Doctor", aside, h("div.card", content));
  // What was found before the last change of primary would mislead.
  if (!checkup || Date.parse(checkup.time) < Date.parse(changedAt)) return panel("", h("p.empty", "Examining the fleet…"));
  if (checkup.error) return panel("", h("p.empty", sentence(checkup.error.message)));
  const relevant = checkup.findings.filter((f) => group === undefined || ["", group, cluster].includes(f.group));
  // Across a fleet, one example stands for all findings of its kind.
  const kinds = [...Map.groupBy(relevant, (f) => (group === undefined && f.group ? `${f.severity} ${f.code}` : f)).values()];
  const [problems, notes] = [false, true].map((note) =>
    kinds.filter(([f]) => (f.severity === "note") === note).map((alike) => finding(alike, group === undefined)));
  return panel(`checked ${age(checkup.time, now)} ago`,
    group === undefined ? tally(checkup.verdicts) : verdict(checkup.verdicts.find((v) => v.group === group)),
    problems,
    notes.length > 0 && h("details.more", h("summary", plural(notes.length, "note")), notes));
}

function tally(verdicts) {
  const able = verdicts.filter((v) => v.can_fail_over).length;
  return h("p.finding", h(`strong.${able === verdicts.length ? "good" : "bad"}`, `A failover would work in ${able} of ${plural(verdicts.length, "group")}.`));
}

function verdict(v) {
  return v && h("div.finding", v.can_fail_over
    ? [h("strong.good", "A failover would work."), h("p", "It would promote ", h("code", v.successor), v.loss && `, and lose ${v.loss}`, ".")]
    : [h("strong.bad", "A failover would not work."), v.obstacles?.map((why) => h("p", sentence(why)))]);
}

function finding(alike, named) {
  const [f] = alike;
  const others = [...new Set(alike.map((other) => other.group))].slice(1);
  const rest = others.length > namesShown ? ` and ${others.length - namesShown} more` : "";
  return h("div.finding", { "data-key": `${f.code} ${f.group} ${f.subject}` },
    h("p", badge(tones[f.severity], f.code), " ", named && f.group && [h("strong.name", f.group), ": "], sentence(f.cause)),
    f.fix && h("p.muted", h("strong", "Fix: "), sentence(f.fix)),
    f.commands?.map((command) => h("code.command", command)),
    others.length > 0 && h("small", `Also in ${others.slice(0, namesShown).join(", ")}${rest}.`));
}

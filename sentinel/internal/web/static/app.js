// Polls the sentinel, and draws the page from what it last said.
import { call, forgetLogin } from "./api.js";
import { confirmSwitchover, signIn } from "./dialogs.js";
import { h, patch, visible } from "./dom.js";
import { groupPage } from "./group.js";
import { overviewPage } from "./overview.js";
import { badge, sentence, shortID } from "./parts.js";
import { sampleLags } from "./topology.js";

const pollMs = 1000;
const checkupMs = 5000;

const nothing = () => ({ session: null, overview: null, detail: null, checkup: null, lags: new Map() });
const state = { ...nothing(), filter: "", refusal: null, lost: false, heardAt: null };
const element = (id) => document.getElementById(id);

// repeat runs work again and again while the tab is visible, and returns a
// function that starts it afresh. A run that was overtaken must change nothing.
function repeat(periodMs, work) {
  let timer;
  let latest = 0;
  return async function run() {
    clearTimeout(timer);
    const mine = ++latest;
    if (document.hidden) return;
    const current = () => mine === latest;
    await work(current);
    if (!current()) return;
    timer = setTimeout(run, periodMs);
    draw();
  };
}

const poll = repeat(pollMs, async (current) => {
  const update = await read();
  if (!current()) return;
  const changed = condition(update.overview ?? state.overview) !== condition(state.overview);
  Object.assign(state, update);
  if (changed) examine();
});

const condition = (overview) => overview?.groups.map((g) => g.state).join();

async function read() {
  let session, overview;
  try {
    [session, overview] = await Promise.all([call("session"), call("groups")]);
    const key = location.hash.match(/^#group=(.*)/)?.[1] ?? (overview.groups.length === 1 && overview.clusters.length === 0 ? overview.groups[0].key : null);
    const detail = key === null ? null : await call(`group?name=${key}`);
    const lags = detail ? sampleLags(detail.summary.key === state.detail?.summary.key ? state.lags : new Map(), detail.group) : new Map();
    return { session, overview, detail, lags, refusal: null, lost: false, heardAt: new Date() };
  } catch (error) {
    if (!error.status) return { lost: true };
    // A password that has stopped working is not tried again each second.
    if (error.status === 401 && state.session?.signed_in) forgetLogin();
    return { ...nothing(), session, overview, refusal: error, lost: false };
  }
}

const examine = repeat(checkupMs, async (current) => {
  if (!state.overview) return;
  const checkup = await call("doctor", { timeoutMs: 30000 }).catch((error) => (error.status ? { error } : state.checkup));
  if (current() && state.overview) state.checkup = checkup;
});

function draw() {
  const { session, overview, lost, heardAt } = state;
  const troubled = overview && [...overview.groups, ...overview.clusters].filter((g) => g.state !== "healthy").length;
  const prefix = lost ? "Disconnected · " : troubled ? `(${troubled}) ` : "";
  document.title = visible(`${prefix}${state.detail ? `${state.detail.group.name} · ` : ""}Picket`);
  document.body.classList.toggle("stale", lost);
  patch(element("notice"), lost && h("p",
    h("strong", "Connection lost. "),
    heardAt ? `This is what the sentinel said at ${heardAt.toLocaleTimeString()}. ` : "",
    "Trying again; the other sentinels serve the same page."));
  patch(element("identity"),
    overview && h("span.muted.self", `sentinel ${shortID(overview.id)} · ${overview.version}`),
    lost ? badge("bad", "Offline") : overview && badge("good", "Live"),
    session && (session.signed_in
      ? h("button", { type: "button", "data-action": "sign-out" }, `Sign out ${session.user}`)
      : h("button", { type: "button", "data-action": "sign-in" }, "Sign in")));
  patch(element("main"), page());
}

function page() {
  const { refusal, overview, detail } = state;
  if (refusal) {
    return h("div.card.empty",
      h("h1", overview ? "No such group" : "Sign in to continue"),
      h("p", sentence(refusal.message)),
      overview ? h("a", { href: "#" }, "All groups") : h("button.main", { type: "button", "data-action": "sign-in" }, "Sign in"));
  }
  return detail ? groupPage(state) : overview && overviewPage(state);
}

const actions = {
  "sign-in": () => signIn(poll),
  "sign-out": () => {
    forgetLogin();
    Object.assign(state, nothing());
    draw();
    poll();
  },
  switchover: () => confirmSwitchover(state.detail, poll),
  close: (button) => button.closest("dialog").close(),
};

document.addEventListener("click", ({ target }) => {
  const button = target.closest("[data-action]");
  if (button) actions[button.dataset.action](button);
});

element("main").addEventListener("input", ({ target }) => {
  state.filter = target.value;
  draw();
});

document.addEventListener("keydown", (event) => {
  if (document.querySelector("dialog[open]")) return;
  const filter = element("filter");
  if (event.key === "/" && filter && event.target !== filter) {
    event.preventDefault();
    filter.focus();
  } else if (event.key === "Enter" && event.target === filter) {
    document.querySelector("a.row, a.tile")?.click();
  } else if (event.key === "Escape" && location.hash) {
    location.hash = "";
  }
});

element("theme").addEventListener("click", () => {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
});

addEventListener("hashchange", async () => {
  await poll();
  element("main").focus({ preventScroll: true });
  scrollTo(0, 0);
});

document.addEventListener("visibilitychange", () => {
  poll();
  examine();
});

poll();

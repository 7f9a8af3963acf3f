// The two dialogs: signing in, and confirming a switchover.
import { call, forgetLogin, setLogin } from "./api.js";
import { h, patch } from "./dom.js";
import { addressOf, bytes, sentence } from "./parts.js";

// ask shows a dialog until submit succeeds, and then calls done.
function ask(dialog, submit, done) {
  const form = dialog.querySelector("form");
  const button = form.querySelector("[type=submit]");
  const report = (text) => patch(form.querySelector(".error"), text);
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await submit(form.elements);
      dialog.close();
      done();
    } catch (error) {
      report(error.status ? sentence(error.message) : "The sentinel did not answer. The request may still have reached it.");
    } finally {
      button.disabled = false;
    }
  };
  // The event comes with a later frame, by when the dialog may be open again.
  dialog.onclose = () => dialog.open || form.reset();
  form.reset();
  report(null);
  dialog.showModal();
}

export function signIn(done) {
  ask(document.getElementById("sign-in"), async ({ user, password }) => {
    setLogin(user.value, password.value);
    try {
      const session = await call("session");
      if (!session.signed_in) {
        const why = `the user "${session.user}" has no password: set requirepass, or sign in as an ACL user that has one`;
        throw Object.assign(new Error(why), { status: 401 });
      }
    } catch (error) {
      forgetLogin();
      throw error;
    }
  }, done);
}

export function confirmSwitchover({ group, summary }, done) {
  const dialog = document.getElementById("switchover");
  const orderly = group.primary.connected && !group.primary.down_since && summary.voters_reachable >= summary.voters_needed;
  const choice = (r) =>
    h("option", { value: addressOf(r), disabled: Boolean(r.unfit) }, `${addressOf(r)} (${r.unfit || `${bytes(r.lag_bytes)} behind`})`);
  patch(dialog.querySelector(".plan"),
    h("h2", { id: "switchover-title" }, "Switch ", h("span.name", group.name), " over?"),
    h("p", h("code", summary.primary), " stops being the primary, and its clients are disconnected."),
    orderly
      ? h("p.muted", "Writes are held until the new primary has all of them.")
      : h("p.error", "The primary or a majority of the sentinels is out of reach, so this is refused, or goes ahead without waiting and may lose acknowledged writes."),
    h("label", "New primary", h("select", { name: "to" }, h("option", { value: "" }, "The best replica"), group.replicas.map(choice))));
  ask(dialog, ({ to }) => call(`switchover?name=${summary.key}`, { body: { from: summary.primary, to: to.value }, timeoutMs: 15000 }), done);
}

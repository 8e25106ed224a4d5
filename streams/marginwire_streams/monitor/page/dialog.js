// A form over the page, and the desk's actions, which are sent from one and followed until the engine has answered.

import { get, pause, post } from "./api.js";
import { h, patch } from "./dom.js";
import { button, empty, failure } from "./parts.js";

const LOOKS = 60;
const OUTCOMES = { done: "Done.", waiting: "It waits for a second person.", declined: "Declined." };

/** `submit` may return what to show; the dialog then stays open, with nothing left to submit. */
export function dialog(title, content, label, submit) {
  const [result, send] = [h("div", { "aria-live": "polite" }), h("button.primary", label)];
  const close = button("Cancel", () => element.close());
  async function onsubmit(event) {
    event.preventDefault();
    send.disabled = true;
    try {
      const outcome = await submit((text) => patch(result, empty(text)));
      if (!outcome) return element.close();
      patch(result, outcome);
      [send.hidden, close.textContent] = [true, "Close"];
      close.focus();
    } catch (error) {
      patch(result, failure(error.message));
      send.disabled = false;
    }
  }
  const form = h("form", { onsubmit }, h("h2", title), content, result, h("div.line", send, close));
  const element = h("dialog.card", { "aria-label": title, onclose: () => element.remove() }, form);
  document.body.appendChild(element).showModal();
}

/** Sends an action, and resolves to its row in the list of actions; or to nothing, if that is slow to come. */
export async function act(path, body) {
  const { action_id } = await post(path, body);
  const member = body.member ?? (body.kind === "member" ? body.name : null);
  for (let look = 0; look < LOOKS; look++) {
    await pause(0.4);
    const { actions } = await get("actions", { member }).catch(() => ({ actions: [] }));
    const action = actions.find((each) => each.action_id === action_id);
    if (action && (path !== "approval" || action.status !== "waiting")) return action;
  }
}

export function outcome(action) {
  if (!action)
    return h(
      "p.notice.warn",
      { role: "status" },
      "Sent, but not yet applied. Look under Actions before you send it again.",
    );
  const text =
    OUTCOMES[action.status] ?? `${action.status[0].toUpperCase()}${action.status.slice(1)}: ${action.reason}.`;
  return h(
    "p.notice",
    { role: "status", class: { done: "good", declined: "warn", waiting: "warn" }[action.status] ?? "bad" },
    text,
  );
}

/** `body` is called when the form is submitted. */
export function actionDialog(title, content, label, path, body) {
  dialog(title, content, label, async (say) => {
    say("Sending…");
    return outcome(await act(path, body()));
  });
}

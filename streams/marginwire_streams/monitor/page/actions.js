// Who did what, and what waits for a second person.

import { poll, post } from "./api.js";
import { actionDialog } from "./dialog.js";
import { h, patch } from "./dom.js";
import { NONE } from "./format.js";
import { preview, parameterCard } from "./parameters.js";
import { button, card, column, empty, failure, statusBadge, table, when } from "./parts.js";

export function actionsView(root) {
  const list = h("div", empty("Loading…"));
  let actions;
  root.append(h("h1.unseen", "Actions"), parameterCard(), list);
  const close = poll("actions", {}, 1, (fresh, error) => {
    actions = fresh?.actions ?? actions;
    const rows =
      actions && table(COLUMNS, actions, { key: (row) => row.action_id, none: "Nobody has done anything yet." });
    patch(list, card("action-list", "Who did what", "the journal has them all", error && failure(error.message), rows));
  });
  return { title: "Actions", close };
}

function decide({ action_id, member, what, sent_by }, status, label) {
  const open = () => {
    const effect = h("div", status === "approved" && empty("Calculating whom it would call…"));
    const body = { action_id, member, status };
    actionDialog(
      `${label} this action`,
      [h("p", `${sent_by ?? member} asks to ${what}.`), effect],
      label,
      "approval",
      () => body,
    );
    if (status === "approved")
      post("approval/preview", body)
        .then(preview, (error) => failure(error.message))
        .then((content) => patch(effect, content));
  };
  return button(`${label}…`, open, "act operators");
}

const COLUMNS = [
  column("Who", (row) => [row.sent_by ?? NONE, h("div.note", when(row.time))], "wrap"),
  column("Member", (row) => row.member ?? NONE, "wide wrap"),
  column("What", (row) => [row.what, row.reason && h("div.note", row.reason)], "wrap"),
  column("Status", (row) => [statusBadge(row.status), row.decided_by && h("div.note", `by ${row.decided_by}`)]),
  column(
    "",
    (row) => row.status === "waiting" && [decide(row, "approved", "Approve"), decide(row, "declined", "Decline")],
    "acts",
  ),
];

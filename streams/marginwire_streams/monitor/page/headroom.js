// How much of each limit an account uses, and the request to scale a concentration tier down.

import { act } from "./dialog.js";
import { h, patch } from "./dom.js";
import { figure, percent } from "./format.js";
import { amount, button, card, column, figures, keyOf, limitName, meter, table } from "./parts.js";

const ANSWERS = { done: "Scaled down.", waiting: "It waits for a second person." };
const answerTo = (action) => (action ? (ANSWERS[action.status] ?? `Refused: ${action.reason}.`) : "Sent; see Actions.");
const COLUMNS = [
  column("Limit", limitName, "wrap"),
  figures("Now", "value", "wide"),
  column(
    "Left",
    (row) => h("span", { class: Number(row.left) < 0 && "loss" }, amount(row.left, row.currency ?? "units")),
    "number",
  ),
  column("Used", (row) => h("span", { title: `of ${figure(row.threshold)}` }, meter(row.used)), "number"),
];

export function headroomCard({ member }) {
  const element = h("div");
  const requests = new Map(); // by market group
  let rows = [];

  async function scaleDown(row) {
    const say = (text) => (requests.set(row.subject, text), draw());
    say("Request sent…");
    const body = { member, account: row.enforced_on, market_group: row.subject };
    say(await act("scale-down", body).then(answerTo, (error) => `Not sent: ${error.message}`));
  }

  function tier(row) {
    const terms = row.tier
      ? `: tier ${row.tier} adds ${percent(row.factor, 0)}. It can be scaled down below ${figure(row.down)} ${row.currency}.`
      : ": no tier is in force.";
    return h(
      "div.tier",
      { key: row.subject },
      h("span", h("strong", row.subject), terms, " ", h("strong", { role: "status" }, requests.get(row.subject))),
      row.tier > 0 && button("Request scale-down", () => scaleDown(row), "act"),
    );
  }

  function draw() {
    const limits = table(COLUMNS, rows, {
      key: (row) => keyOf(row.limit, row.subject),
      none: "No limit applies to this account.",
    });
    const tiers = rows.filter((row) => row.tier > 0 || (row.limit === "concentration" && requests.has(row.subject)));
    patch(element, card("headroom", "Headroom to limits", null, limits, tiers.map(tier)));
  }

  function show(latest) {
    rows = latest;
    draw();
  }

  return { element, show };
}

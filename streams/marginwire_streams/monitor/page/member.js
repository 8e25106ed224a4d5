// One member: its cover, its collateral, what settles when, and tomorrow's margin.

import { deposit, markPayment, withdraw } from "./acts.js";
import { SLOW_MS, download, poll } from "./api.js";
import { h, patch } from "./dom.js";
import { estimateCard } from "./estimate.js";
import { NONE, difference, figure, negated, percent, signed, words } from "./format.js";
import {
  amount,
  badge,
  button,
  card,
  column,
  countdown,
  empty,
  failure,
  figures,
  keyOf,
  statusBadge,
  table,
  when,
} from "./parts.js";
import { link, shownTime } from "./route.js";

const STATEMENTS = { xlsx: "Excel", csv: "CSV", "secl.005": "ISO 20022" };
const OUTLOOK_SECONDS = 20;
const excess = (value) => h("span", { class: Number(value) < 0 && "loss" }, figure(value));
const named = (name) => (row) => h("span.id", { title: row[name] }, row[name]);

export function memberView(root, { member }) {
  const main = h("div.stack");
  let view, ahead, error, aheadError, fileError;
  root.append(main, shownTime() ? "" : estimateCard(member));

  const save = (path, fields) => async () => {
    fileError = await download(path, { member, ...fields }).catch((failed) => failed);
    draw();
  };
  const stops = [
    poll(
      "member/outlook",
      { member },
      OUTLOOK_SECONDS,
      (fresh, failed) => {
        [ahead, aheadError] = [fresh ?? ahead, failed];
        if (shownTime()) [view, error] = [fresh, failed];
        draw();
      },
      SLOW_MS,
    ),
    !shownTime() &&
      poll("member", { member }, 2, (fresh, failed) => {
        [view, error] = [fresh ?? view, failed];
        draw();
      }),
  ];

  function draw() {
    const statements = Object.entries(STATEMENTS).map(([format, label]) =>
      button(label, save("statement", { format })),
    );
    patch(
      main,
      h(
        "div.title",
        h("h1", member),
        view && h("span.note", `credit group ${view.credit_group} · as of ${when(view.time)}`),
        view && h("div.downloads", h("span.note", "Statement"), statements),
      ),
      [error, fileError].map((each) => each && failure(each.message)),
      view
        ? [cover(view, save), h("div.columns", pledges(view), tomorrow(ahead, aheadError)), settlements(view, ahead)]
        : !error && empty(shownTime() ? "Replaying the journal…" : "Loading…"),
    );
  }

  return { title: member ?? "Member", draw, close: () => stops.forEach((stop) => stop && stop()) };
}

function cover({ member, margin_accounts }, save) {
  const name = ({ margin_account, accounts }) => {
    const href =
      accounts.length === 1
        ? link("account", { member, account: accounts[0] })
        : link("accounts", { search: `${member} ${margin_account}` });
    return h("a.id", { href, title: margin_account }, margin_account);
  };
  const call = (row) => [
    row.call && [figure(row.call.amount), " ", countdown(row.call)],
    !row.complete && badge("bad", "incomplete"),
  ];
  const request = ({ call, margin_account }) => call && button("Call as XML", save("call", { margin_account }));
  const columns = [
    column("Margin account", name),
    figures("Requirement", "requirement", "wide"),
    figures("Collateral", "collateral", "wide"),
    column(
      "Excess",
      (row) => [excess(row.excess), " ", h("span.unit.code", row.currency), h("div.narrow-only", call(row))],
      "number strong badges",
    ),
    column("Open call", call, "number badges wide"),
    column("", (row) => [request(row), deposit(row), withdraw(row)], "acts"),
  ];
  return card("cover", "Margin accounts", null, table(columns, margin_accounts, { key: (row) => row.margin_account }));
}

function pledges({ pledges }) {
  const columns = [
    column("Margin account", named("margin_account")),
    column("Asset", (row) => [row.asset, row.warning && h("div.note", row.warning)], "wrap"),
    figures("Quantity", "quantity", "wide"),
    column("Haircut", (row) => percent(row.haircut), "number wide"),
    column("Counts for", (row) => amount(row.value, row.currency), "number strong"),
  ];
  const options = { key: (row) => keyOf(row.margin_account, row.asset), none: "Nothing is pledged." };
  return card("pledges", "Collateral by asset", null, table(columns, pledges, options));
}

function tomorrow(ahead, error) {
  const title = "Tomorrow's margin";
  if (!ahead) return card("tomorrow", title, null, error ? failure(error.message) : empty("Calculating…"));
  const { margin_accounts, expiries, tomorrow } = ahead.outlook;
  const columns = [
    column("Margin account", named("margin_account")),
    column("Now", (row) => figure(row.now.requirement), "number wide"),
    column("Tonight", (row) => figure(row.tonight.requirement), "number wide"),
    column(
      "Tomorrow",
      (row) => [!row.complete && badge("bad", "incomplete"), figure(row.tomorrow.requirement)],
      "number strong badges",
    ),
    column("Excess then", (row) => excess(row.tomorrow.excess), "number"),
  ];
  const foot = `After the close and the payments of ${when(tomorrow)}. Expiring today: ${expiries.join(", ") || "nothing"}.`;
  const rows = table(columns, margin_accounts, { key: (row) => row.margin_account });
  return card(
    "tomorrow",
    title,
    `at the prices of ${when(ahead.time)}`,
    error && failure(error.message),
    rows,
    h("p.foot", foot),
  );
}

/** Each account's day, with its net cash first. What is expected goes with what had been published by then. */
function days(view, ahead) {
  const isCurrent = ahead && keyOf(ahead.settlements) === keyOf(view.settlements);
  const rows = [...view.settlements, ...(isCurrent ? ahead.outlook.settlements : [])];
  const grouped = Map.groupBy(rows, (row) => keyOf(row.value_date, row.account, row.currency));
  return [...grouped.keys()].sort().flatMap((key) => {
    const parts = grouped.get(key);
    const net = parts.map((each) => each.amount).reduce((sum, each) => difference(sum, negated(each)));
    const status = ["overdue", "expected", "published"].find((each) => parts.some((part) => part.status === each));
    return [
      { ...parts[0], isNet: true, amount: net, status, isPublished: parts.some((each) => each.status !== "expected") },
      ...parts,
    ];
  });
}

function settlements(view, ahead) {
  const what = (row) => [words(row.kind), row.underlying && ` of ${signed(row.quantity)} ${row.underlying}`];
  const columns = [
    column("Value date", (row) => row.isNet && row.value_date),
    column("Account", (row) => (row.isNet ? row.account : h("span.note", what(row))), "wrap"),
    column("To the account", (row) => [signed(row.amount), " ", h("span.unit.code", row.currency)], "number"),
    column("Status", (row) => (row.isNet ? statusBadge(row.status) : h("span.note", row.status ?? NONE)), "wide"),
    column("", (row) => row.isNet && row.isPublished && [markPayment(row, "paid"), markPayment(row, "failed")], "acts"),
  ];
  const rows = table(columns, days(view, ahead), {
    rowClass: (row) => row.isNet && "strong",
    none: ahead ? "Nothing is to be settled." : "Calculating…",
  });
  return card("settlements", "What settles on which day", "expected: if the day closed at these prices", rows);
}

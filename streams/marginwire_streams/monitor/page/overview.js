// What needs attention now, across the house.

import { acknowledge, confirmPrice, markPayment, recordProof } from "./acts.js";
import { poll } from "./api.js";
import { h, patch } from "./dom.js";
import { NONE, compact, counted, duration, figure, percent, price, words } from "./format.js";
import { live } from "./live.js";
import {
  accountLink,
  amount,
  badge,
  card,
  column,
  countdown,
  empty,
  eventText,
  failure,
  figures,
  keyOf,
  limitName,
  meter,
  statusBadge,
  table,
  tile,
  when,
} from "./parts.js";
import { link, shownTime } from "./route.js";

const MARGIN_ACCOUNT = column("Margin account", (row) => accountLink(row, row.margin_account));
const USED = column("Used", (row) => meter(row.used), "number");
const LIMIT = column("Threshold", (row) => amount(row.threshold, row.currency ?? "units"), "number wide");
const marginKey = (row) => keyOf(row.member, row.margin_account);
const limitKey = (row) => keyOf(row.member, row.enforced_on ?? row.account, row.limit, row.subject);
const shown = (rows, count) => (count > rows.length ? `the first ${rows.length} of ${figure(count)}` : null);

export function overviewView(root) {
  let past, error;
  const waiting = () =>
    error ? failure(error.message) : empty(shownTime() ? "Replaying the journal…" : "Waiting for the first figures…");
  const draw = () => {
    const overview = shownTime() ? past : live.overview;
    patch(root, overview ? content(overview) : waiting());
  };
  const close = shownTime() ? poll("overview", {}, 0, (...result) => (([past, error] = result), draw())) : undefined;
  return { title: "Overview", draw, close };
}

function content(overview) {
  return [
    h("h1.unseen", "Overview"),
    waitingActions(overview.counts.waiting),
    tiles(overview),
    h("div.columns", calls(overview), breaches(overview)),
    h("div.columns", tightest(overview), nearest(overview)),
    h("div.columns", !shownTime() && events(overview), problems(overview)),
    h("div.columns", lambdas(overview), overview.viewer.member == null && !shownTime() && alerts(overview)),
  ];
}

function waitingActions(count) {
  const text = `${counted(count, "action")} ${count === 1 ? "waits" : "wait"} for a second person.`;
  return count > 0 && h("p.notice.warn", h("a", { href: link("actions") }, text));
}

function tiles({ counts, feed }) {
  const count = (label, number, note, tone) => tile(label, figure(number), note, number ? tone : null);
  const age = (seconds) => (seconds == null ? NONE : `${seconds < 1 ? "<1 s" : duration(seconds)} ago`);
  return h(
    "div.tiles",
    count("Open calls", counts.calls, `${figure(counts.overdue)} overdue`, counts.overdue ? "bad" : "warn"),
    count("Limit breaches", counts.breaches, `${figure(counts.proofs_due)} with delivery proof due`, "bad"),
    count("Incomplete accounts", counts.incomplete, "margin may be too low", "bad"),
    count(
      "Stale prices",
      counts.stale_prices,
      `${figure(counts.suspect_prices)} suspect, ${counted(counts.held, "event")} held`,
      "warn",
    ),
    count("Accounts", counts.accounts, `in ${counted(counts.margin_accounts, "margin account")}`),
    shownTime()
      ? null
      : live.lost
        ? tile("Last input", "unknown", "no connection", "bad")
        : tile(
            "Last input",
            age(feed.input_age_seconds),
            `journal ${age(feed.journal_age_seconds)}`,
            { live: null, stopped: "bad", behind: "warn", quiet: "warn" }[feed.state],
          ),
  );
}

function calls({ calls, counts }) {
  const columns = [
    MARGIN_ACCOUNT,
    column("Called", (row) => amount(row.amount, row.currency), "number strong"),
    figures("Deficit now", "deficit", "wide"),
    figures("Requirement", "requirement", "wide roomy"),
    column("Time left", (row) => h("span", { title: `due ${when(row.due)}` }, countdown(row)), "number wide"),
    column("", (row) => [h("div.narrow-only", countdown(row)), acknowledge(row)], "acts"),
  ];
  const rows = table(columns, calls, { key: marginKey, none: "No open calls." });
  return card("calls", "Open calls", shown(calls, counts.calls), rows);
}

function breaches({ breaches, counts }) {
  const status = (row) =>
    row.status === "scaled" ? badge("warn", `scaled +${percent(row.factor, 0)}`) : statusBadge(row.status);
  const columns = [
    column("Account", (row) => accountLink(row, row.enforced_on)),
    column("Limit", limitName, "wrap"),
    column(
      "Status",
      (row) => [status(row), row.proof && h("span", { title: row.proof.note }, badge("good", "proof recorded"))],
      "badges",
    ),
    { ...USED, class: "number wide" },
    column("", (row) => [row.status === "delivery_proof_due" && recordProof(row), acknowledge(row)], "acts"),
  ];
  const rows = table(columns, breaches, { key: limitKey, none: "No limit is breached." });
  return card("breaches", "Limit breaches", shown(breaches, counts.breaches), rows);
}

function tightest({ tightest }) {
  const collateral = column("Collateral", (row) => amount(row.collateral, row.currency), "number");
  const columns = [MARGIN_ACCOUNT, figures("Requirement", "requirement", "wide"), collateral, USED];
  const all = h("a", { href: link("accounts", { sort: "used", order: "desc" }) }, "All accounts");
  return card(
    "tightest",
    "Tightest cover",
    all,
    table(columns, tightest, { key: marginKey, none: "No margin is required." }),
  );
}

function nearest({ nearest }) {
  const columns = [column("Account", (row) => accountLink(row)), column("Limit", limitName, "wrap"), LIMIT, USED];
  return card(
    "nearest",
    "Nearest their limits",
    null,
    table(columns, nearest, { key: limitKey, none: "No limit is in use." }),
  );
}

function events({ events }) {
  // An event may name a margin account, which has no page of its own; a search finds its accounts.
  const who = (event) => {
    const name = event.margin_account ?? event.account;
    return h("a.id", { href: link("accounts", { search: name }) }, h("span.member", event.member), " ", name);
  };
  const columns = [
    column("Account", who),
    column("Status", (event) => statusBadge(event.status)),
    column("Event", eventText, "wrap wide"),
    column("Time", (event) => when(event.time), "number"),
  ];
  const rows = table(columns, events, { key: (event) => event.id, none: "No calls or breaches yet." });
  return card("events", "Recent calls and breaches", null, rows);
}

function problems({ suspect, overdue_payments, incomplete, stale, problems, counts }) {
  const item = (key, mark, time, ...text) => h("li", { key }, mark, h("div", text), time && h("span.note", when(time)));
  const more = (rows, count, mark) =>
    count > rows.length && item(keyOf("more", mark.textContent), mark, null, `and ${figure(count - rows.length)} more`);
  const reported = (event) =>
    event.type === "reject"
      ? item(
          event.id,
          statusBadge(event.status),
          event.time,
          event.reason,
          h("code", { title: event.event }, event.event),
        )
      : item(
          event.id,
          badge(event.severity === "critical" ? "bad" : "warn", words(event.kind)),
          event.time,
          event.message,
        );
  const items = [
    ...suspect.map((row) =>
      item(
        keyOf(row.what, row.name),
        badge("bad", "suspect"),
        row.time,
        `${row.name} ${row.what === "fx" ? "rate" : row.what} is ${price(row.value)}; last trusted at ${price(row.trusted)} `,
        confirmPrice(row),
      ),
    ),
    more(suspect, counts.suspect_prices, badge("bad", "suspect")),
    ...overdue_payments.map((row) =>
      item(
        keyOf(row.member, row.account, row.currency, row.value_date),
        badge("bad", "unpaid"),
        null,
        accountLink(row),
        Number(row.amount) ? [" has not paid ", amount(row.amount, row.currency)] : " has not delivered",
        `, due ${row.value_date} `,
        markPayment(row, "paid"),
      ),
    ),
    more(overdue_payments, counts.overdue_payments, badge("bad", "unpaid")),
    ...incomplete.map((row) =>
      item(
        keyOf(row.member, row.account),
        badge("bad", "incomplete"),
        null,
        accountLink(row),
        " ",
        row.warnings.join("; "),
      ),
    ),
    more(incomplete, counts.incomplete, badge("bad", "incomplete")),
    ...stale.map((row) =>
      item(row.underlying, badge("warn", "stale"), row.time, `${row.underlying} last priced at ${price(row.price)}`),
    ),
    more(stale, counts.stale_prices, badge("warn", "stale")),
    ...problems.map(reported),
  ].filter(Boolean);
  return card(
    "problems",
    "Data problems",
    null,
    items.length ? h("div.scroll", h("ul.list", items)) : empty("No data problems."),
  );
}

function lambdas({ lambdas }) {
  const valueAtRisk = (row) => [
    amount(row.var, row.currency),
    row.var_error != null && h("span.unit", ` ± ${compact(row.var_error)}`),
  ];
  const validated = lambdas.some((row) => row.var != null);
  const columns = [
    column("Credit group", (row) => h("span.id", row.credit_group)),
    column("λ", (row) => Number(row.value).toFixed(3), "number strong"),
    ...(validated ? [column("VaR", valueAtRisk, "number"), figures("Clean IM", "clean_im", "wide")] : []),
    column("As of", (row) => when(row.computed_at ?? row.time), "number wide"),
  ];
  const rows = table(columns, lambdas, { key: (row) => row.credit_group, none: "λ is 1 for every credit group." });
  return card("lambdas", "λ by credit group", "scales clean IM", rows);
}

function alerts({ alerts }) {
  const state = (row) =>
    row.failing_since
      ? [badge("bad", `failing since ${when(row.failing_since)}`), " ", row.last_error]
      : badge("good", "working");
  const columns = [
    column("Route", (row) => h("span.id", row.name)),
    column("State", state, "wrap"),
    figures("Pending", "pending"),
    figures("Delivered", "delivered"),
  ];
  return card(
    "alerts",
    "Alert routes",
    null,
    table(columns, alerts ?? [], { key: (row) => row.name, none: "No alert routes are set up." }),
  );
}

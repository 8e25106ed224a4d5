// Everybody at once under scenarios: cover two, the calls, and how far the market is from calling each.

import { SLOW_MS, post, repeat, upload } from "./api.js";
import { actionDialog } from "./dialog.js";
import { h, patch } from "./dom.js";
import { NONE, counted, percent } from "./format.js";
import { live } from "./live.js";
import {
  amount,
  badge,
  button,
  card,
  column,
  empty,
  failure,
  field,
  figures,
  keyOf,
  marginLink,
  table,
  tile,
  warnings,
  when,
} from "./parts.js";
import { idInput, numberIn, numberInput } from "./what-if.js";

const ROWS = 20;
const OWNER = column("Margin account", marginLink);
const ownerKey = (row) => keyOf(row.member, row.margin_account);
const money = (title, name) =>
  column(
    title,
    (row) => [!row.complete && badge("bad", "incomplete"), amount(row[name], row.currency)],
    "number strong badges",
  );

export function stressView(root) {
  const [results, distances] = [h("div.stack"), h("div")];
  let answer, chosen, stop;

  function show(error) {
    const choose = (row) => ((chosen = row.scenario), show());
    const scenario = answer?.scenarios.find((each) => each.scenario === chosen) ?? answer?.scenarios[0];
    patch(
      results,
      error && failure(error.message),
      answer ? content(answer, scenario, choose) : !error && empty("Calculating…"),
    );
  }

  function follow(question, seconds = 3) {
    stop?.();
    answer = null;
    show();
    const ask = async (at, signal) =>
      post("stress", { ...(await question()), most: ROWS, call_moves: false, at }, signal);
    stop = repeat(ask, seconds, (fresh, error) => ((answer = fresh ?? answer), show(error)), SLOW_MS);
  }

  const askMoves = (at, signal) => post("stress", { shocks: [{}], most: ROWS, at }, signal);
  const stopMoves = repeat(askMoves, 10, (fresh, error) => patch(distances, callMoves(fresh, error)), SLOW_MS);
  root.append(h("h1.unseen", "Stress"), h("div.columns", shockCard(follow), historyCard(follow)), results, distances);
  patch(distances, callMoves());
  follow(() => ({}));
  return { title: "Stress", close: () => (stop(), stopMoves()) };
}

function shockCard(follow) {
  const [name, suggestions] = idInput("underlying", "none", (each) => each.kind === "underlying");
  const [all, own, volatility, rates] = ["all", "own", "volatility", "rates"].map((each) => numberInput(each, "0"));
  const moves = () => ({
    ...(all.value && { "*": numberIn(all, 100) }),
    ...(name.value.trim() && { [name.value.trim()]: numberIn(own, 100) ?? 0 }),
  });
  const shifts = () => ({ volatility: numberIn(volatility, 100), rates: numberIn(rates, 100) });
  function onsubmit(event) {
    event.preventDefault();
    const shocks = [
      shifts(),
      ...Object.entries(moves()).map(([each, price]) => ({ underlying: each === "*" ? null : each, price })),
    ];
    follow(() => ({ shocks }));
  }
  function store() {
    const title = h("input", { required: true, maxlength: 128 });
    const changes = { moves: moves(), volatility: shifts().volatility ?? 0, rates: shifts().rates ?? 0 };
    const text = h("p.note", "It replaces a stored scenario of that name. One that moves nothing is removed.");
    actionDialog("Store this shock", [text, field("Name", title)], "Store", "parameter", () => ({
      kind: "stress_scenario",
      name: title.value.trim(),
      changes,
    }));
  }
  const fields = [
    field("Every price, %", all),
    field("Vol. points", volatility),
    field("Rates, % points", rates),
    field("But for", [name, suggestions]),
    field("Its move, %", own),
  ];
  const buttons = [
    h("button.primary", "Stress"),
    button("Store…", store, "act"),
    button("Stored scenarios", () => follow(() => ({}))),
  ];
  return card(
    "shock",
    "A typed shock",
    "followed live",
    h("form.body.stack", { onsubmit }, h("div.line.narrow", fields), h("div.line", buttons)),
  );
}

function historyCard(follow) {
  const file = h("input", { type: "file" });
  const [days, horizon] = [5, 1].map((value) =>
    h("input", { type: "number", min: 1, max: 100, value, required: true }),
  );
  function onsubmit(event) {
    event.preventDefault();
    const [chosen, asked] = [file.files[0], { worst_days: days.valueAsNumber, horizon: horizon.valueAsNumber }];
    const question = async () => {
      if (!chosen && !live.overview?.has_history) throw new Error("Choose a file of daily prices.");
      return chosen ? { ...asked, history: await upload(chosen) } : { ...asked, own_history: true };
    };
    follow(question, Infinity);
  }
  const line = h(
    "div.line.narrow",
    field("How many", days),
    field("Days in a move", horizon),
    h("button.primary", "Find them"),
  );
  const form = h("form.body.stack", { onsubmit }, field("Daily prices; without a file, the service's own", file), line);
  return card("days", "The worst days of a history", "on today's book", form);
}

function content({ cover_two, currency, time, scenarios, warnings: texts }, scenario, choose) {
  const calling = scenarios.reduce((one, other) => (Number(other.called) > Number(one.called) ? other : one));
  const groups = (row) =>
    row.credit_groups
      .slice(0, 2)
      .map((each) => each.credit_group)
      .join(" and ");
  const columns = [
    column("Scenario", (row) => h("button.sort.id", { type: "button", onclick: () => choose(row) }, row.scenario)),
    column("Largest groups", (row) => groups(row) || NONE, "wide wrap"),
    figures("Cover two", "cover_two", "strong"),
    figures("All uncovered", "uncovered_loss", "wide"),
    figures("Called", "called"),
    figures("Calls", "calls", "wide"),
  ];
  const rows = scenario.margin_accounts;
  const uncovered = [
    OWNER,
    figures("Would owe", "owed", "wide"),
    figures("Collateral", "collateral", "wide roomy"),
    money("Uncovered", "uncovered_loss"),
  ];
  const calls = [
    OWNER,
    figures("Requirement", "requirement", "wide"),
    figures("Collateral", "collateral", "wide roomy"),
    money("Call", "call"),
  ];
  const losses = rows.filter((row) => Number(row.uncovered_loss)).slice(0, ROWS);
  const called = rows
    .filter((row) => row.call_rank)
    .sort((a, b) => a.call_rank - b.call_rank)
    .slice(0, ROWS);
  return [
    warnings(texts),
    h(
      "div.tiles.money.pair",
      tile(
        "Cover two",
        amount(cover_two, currency),
        Number(cover_two) ? `under ${scenarios[0].scenario}` : "every loss is covered",
      ),
      tile(
        "Most called",
        amount(calling.called, currency),
        `${counted(calling.calls, "call")} under ${calling.scenario}`,
      ),
    ),
    card(
      "scenario-list",
      "Scenarios",
      `${currency}, as of ${when(time)}; choose one`,
      table(columns, scenarios, { key: (row) => row.scenario, rowClass: (row) => row === scenario && "chosen" }),
    ),
    h(
      "div.columns",
      card(
        "uncovered",
        "Uncovered losses",
        scenario.scenario,
        table(uncovered, losses, { key: ownerKey, none: "Every loss is covered." }),
      ),
      card(
        "stressed-calls",
        "Calls",
        scenario.scenario,
        table(calls, called, { key: ownerKey, none: "Nobody is called." }),
      ),
    ),
  ];
}

function callMoves(answer, error) {
  const move = ({ move, is_estimate }) =>
    move === 0
      ? badge("warn", "called now")
      : move == null
        ? "none within 100%"
        : `${is_estimate ? "about " : ""}${move > 0 ? "+" : ""}${percent(move, 2)}`;
  const columns = [
    OWNER,
    column("Credit group", (row) => row.credit_group, "wide wrap"),
    column("Move", move, "number strong"),
  ];
  const rows = answer?.call_moves.toSorted((one, other) => (one.move === 0) - (other.move === 0));
  const body = error ? failure(error.message) : rows ? table(columns, rows, { key: ownerKey }) : empty("Calculating…");
  return card(
    "call-moves",
    "The smallest move of every price that calls",
    answer && `as of ${when(answer.time)}`,
    body,
  );
}

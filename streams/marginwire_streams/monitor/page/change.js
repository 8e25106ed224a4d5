// Why an account's margin moved between two times.

import { get } from "./api.js";
import { h, patch } from "./dom.js";
import { NONE, figure, localTime, signed, words } from "./format.js";
import { asking, card, column, empty, field, span, table, when } from "./parts.js";
import { shownTime } from "./route.js";

const CAUSES = {
  time: "Time",
  prices: "Prices",
  volatility: "Volatility",
  fx: "FX",
  parameters: "Parameters",
  trades: "Trades",
};

export function changeCard(ids) {
  const from = h("input", { type: "datetime-local", step: 1, required: true });
  const to = h("input", { type: "datetime-local", step: 1 });
  if (shownTime()) to.value = localTime(shownTime());
  const instant = (input) => input.value && new Date(input.value).toISOString();
  const line = h("div.line", field("From", from), field("To (empty: now)", to), h("button.primary", "Explain"));
  const ask = () => get("account/change", { ...ids, from: instant(from), to: instant(to) });
  const { form, result } = asking(line, ask, (answer) => [causes(answer), details(answer)], "Replaying the journal…");
  patch(result, empty("Splits the change in total margin by cause, underlying, parameter and trade."));
  const element = card("change", "What changed", null, form, result);
  let suggested = false;

  function suggest(seconds) {
    if (!suggested && !from.value && document.activeElement !== from) from.value = localTime(Math.ceil(seconds) * 1000);
    suggested = true;
  }

  function since(seconds) {
    [from.value, to.value] = [localTime(Math.ceil(seconds) * 1000), ""];
    form.requestSubmit();
    element.scrollIntoView({ block: "center" });
  }

  return { element, suggest, since };
}

function causes({ currency, from, to, change, parts, notes }) {
  const moves = [0, Number(change), ...Object.values(parts).map(Number)];
  const bar = (value) => span(0, Number(value), Math.min(...moves), Math.max(...moves), value > 0 ? "up" : "down");
  const rows = [
    { name: `Total at ${when(from.time)}`, text: figure(from.total), sum: true },
    ...Object.entries(parts).map(([name, value]) => ({
      name: CAUSES[name] ?? name,
      text: signed(value),
      bar: bar(value),
    })),
    { name: "Change", text: signed(change), bar: bar(change), sum: true },
    { name: `Total at ${when(to.time)}`, text: figure(to.total), sum: true },
  ];
  const columns = [
    column("Cause", (row) => row.name),
    column("", (row) => row.bar, "fill"),
    column(currency, (row) => row.text, "number"),
  ];
  return [table(columns, rows, { rowClass: (row) => row.sum && "strong" }), notes.map((note) => h("p.foot", note))];
}

const valueText = (value) => (typeof value === "number" ? figure(value) : value == null ? NONE : JSON.stringify(value));

function details({ underlyings, parameters, trades }) {
  const effect = column("Effect", (row) => (row.amount == null ? NONE : signed(row.amount)), "number");
  const mostly = ({ parts }) =>
    CAUSES[Object.keys(parts).reduce((a, b) => (Math.abs(parts[b]) > Math.abs(parts[a]) ? b : a))];
  const byUnderlying = [
    column("Underlying", (row) => (row.underlying == null ? "The floor at 0" : h("span.id", row.underlying))),
    column("Mostly from", (row) => mostly(row).toLowerCase()),
    column("Change", (row) => signed(row.change), "number"),
  ];
  const byParameter = [
    column("Parameter", (row) => `${row.of} ${words(row.parameter ?? "")}`, "wrap"),
    column("Change", (row) => row.from !== row.to && `${valueText(row.from)} → ${valueText(row.to)}`, "wrap"),
    effect,
  ];
  const byTrade = [
    column("Trade", (row) => [row.trade_id ?? row.kind, row.time && h("span.unit", ` ${when(row.time)}`)], "wrap"),
    column(
      "Terms",
      (row) =>
        row.instrument &&
        `${signed(row.quantity)} ${row.instrument}${row.price == null ? "" : ` at ${figure(row.price)}`}`,
      "wrap",
    ),
    effect,
  ];
  const tables = [
    [byUnderlying, underlyings],
    [byParameter, parameters],
    [byTrade, trades],
  ];
  return tables.map(([columns, rows]) => rows.length > 0 && table(columns, rows));
}

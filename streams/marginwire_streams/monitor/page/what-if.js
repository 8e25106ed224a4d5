// Margin, calls and limits after trades or shocks that have not happened.

import { get, post } from "./api.js";
import { h, patch } from "./dom.js";
import { NONE, difference, figure, percent, signed, timeOfDay } from "./format.js";
import { now } from "./live.js";
import { asking, card, column, eventText, failure, field, keyOf, statusBadge, table } from "./parts.js";

const LIMITS_SHOWN = 6;
export const numberInput = (name, placeholder) => h("input", { name, type: "number", step: "any", placeholder });
export const numberIn = (input, divisor = 1) => (input.value === "" ? undefined : input.valueAsNumber / divisor);
let lists = 0;

/** A field that suggests the ids of the instruments that `fits` accepts. */
export function idInput(name, placeholder, fits) {
  const list = h("datalist", { id: `suggestions-${++lists}` });
  const input = h("input", { name, placeholder, list: list.id, autocomplete: "off", spellcheck: "false" });
  input.oninput = input.onfocus = async () => {
    const search = input.value;
    const { instruments } = await get("instruments", { search }).catch(() => ({ instruments: [] }));
    if (search === input.value)
      patch(
        list,
        instruments.filter(fits).map((each) => h("option", { value: each.instrument }, each.kind)),
      );
  };
  return [input, list];
}

function entry(kind, ...fields) {
  const remove = () => {
    line.closest("form").querySelector(".add").focus();
    line.remove();
  };
  const line = h(
    "div.entry",
    { class: kind },
    fields,
    h("button", { type: "button", "aria-label": `Remove this ${kind}`, onclick: remove }, "✕"),
  );
  return line;
}

const tradeEntry = () =>
  entry(
    "trade",
    field(
      "Instrument",
      idInput("instrument", "", () => true),
    ),
    field("Quantity", numberInput("quantity", "− sells")),
    field("Trade price", numberInput("price", "the mark")),
  );

const shockEntry = () =>
  entry(
    "shock",
    field(
      "Shocked underlying",
      idInput("underlying", "all", (each) => each.kind === "underlying"),
    ),
    field("Price move, %", numberInput("price", "0")),
    field("Vol. points", numberInput("volatility", "0")),
  );

/** Entries that are left empty are skipped. */
function question(form) {
  const filled = (kind) =>
    [...form.querySelectorAll(`.${kind}`)]
      .map((line) => [...line.querySelectorAll("input")])
      .filter((inputs) => inputs.some((input) => input.value !== ""));
  const trades = filled("trade").map(([instrument, quantity, price]) => {
    if (!instrument.value.trim() || !numberIn(quantity)) throw new Error("A trade needs an instrument and a quantity.");
    return { instrument: instrument.value.trim(), quantity: numberIn(quantity), price: numberIn(price) };
  });
  const shocks = filled("shock").map(([underlying, price, volatility]) => {
    if (!price.value && !volatility.value) throw new Error("A shock needs a price move or volatility points.");
    return {
      underlying: underlying.value.trim() || undefined,
      price: numberIn(price, 100),
      volatility: numberIn(volatility, 100),
    };
  });
  if (!trades.length && !shocks.length) throw new Error("Enter a trade or a shock.");
  return { trades, shocks };
}

export function whatIfCard(ids) {
  const entries = h("div.entries", tradeEntry(), shockEntry());
  const add = (label, make) => {
    const onclick = () => entries.appendChild(make()).querySelector("input").focus();
    return h("button.add", { type: "button", onclick }, label);
  };
  const buttons = h(
    "div.line",
    h("button.primary", "Calculate"),
    add("Add a trade", tradeEntry),
    add("Add a shock", shockEntry),
  );
  const { form, result } = asking(
    [entries, buttons],
    (form) => post("what-if", { ...ids, ...question(form) }),
    outcome,
  );
  return card("what-if", "What if", "nothing is sent or changed", form, result);
}

/** The limits whose use moves, the fullest first. */
function limitRows(before, after) {
  const limits = new Map();
  for (const [side, rows] of [before, after].entries()) {
    for (const row of rows) {
      const key = keyOf(row.limit, row.subject);
      if (!limits.has(key)) limits.set(key, { name: `${row.subject} ${row.limit} limit`, used: [0, 0] });
      limits.get(key).used[side] = row.used;
    }
  }
  return [...limits.values()]
    .filter(({ used }) => percent(used[0]) !== percent(used[1]))
    .sort((one, other) => other.used[1] - one.used[1])
    .slice(0, LIMITS_SHOWN)
    .map(({ name, used: [was, is] }) => [name, percent(was), percent(is), (is > was ? "+" : "") + percent(is - was)]);
}

export function outcome({ currency, before, after, events }) {
  const money = (name, of) => [
    name,
    figure(of(before)),
    figure(of(after)),
    of(before) && of(after) ? signed(difference(of(after), of(before))) : NONE,
  ];
  const where = (part, name) =>
    [before, after].some((side) => Number(side.requirement[part]))
      ? [money(name, (side) => side.requirement[part])]
      : [];
  const rows = [
    ...where("offset_credit", "Offset credit"),
    ...where("fx_im", "FX IM"),
    money("Initial margin", (side) => side.requirement.im),
    money("Total margin", (side) => side.requirement.total),
    money("Requirement", (side) => side.cover.requirement),
    money("Collateral", (side) => side.cover.collateral),
    money("Excess", (side) => side.cover.excess),
    money("Open call", (side) => side.call?.amount),
    ...limitRows(before.headroom, after.headroom),
  ];
  const kinds = { [currency]: "wrap", Before: "number", After: "number strong", Change: "number wide" };
  const columns = Object.entries(kinds).map(([title, kind], at) => column(title, (row) => row[at], kind));
  const { complete, warnings } = after.requirement;
  const asOf = now() == null ? "" : `At ${timeOfDay(now())}. `;
  return [
    !complete && failure(`Incomplete: the margin may be too low. ${warnings.join("; ")}`),
    table(columns, rows),
    h("p.foot", asOf, events.length ? "The service would publish:" : "No call or breach event would follow."),
    h(
      "ul.list",
      events.map((event) => h("li", statusBadge(event.status), h("div", eventText(event)))),
    ),
  ];
}

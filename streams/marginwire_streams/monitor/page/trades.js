// Whether a trade would be accepted, and which trades would clear a call or a breach.

import { post } from "./api.js";
import { h } from "./dom.js";
import { figure, price, signed } from "./format.js";
import { amount, asking, card, column, field, table } from "./parts.js";
import { idInput, numberIn, numberInput, outcome } from "./what-if.js";

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

export function checkCard(ids) {
  const [name, suggestions] = idInput("instrument", "", () => true);
  const [size, at] = [numberInput("quantity", "− sells"), numberInput("price", "the mark")];
  name.required = size.required = true;
  const line = h(
    "div.line",
    field("Contract", [name, suggestions]),
    field("Size", size),
    field("Price", at),
    h("button.primary", "Check"),
  );
  const ask = () =>
    post("check", { ...ids, trade: { instrument: name.value.trim(), quantity: numberIn(size), price: numberIn(at) } });
  const { form, result } = asking(line, ask, (answer) => [verdict(answer), outcome(answer)]);
  return card("check", "Check a trade", "nothing is sent or changed", form, result);
}

function verdict({ accepted, reasons, largest_quantity: largest }) {
  const most =
    largest == null ? "Any quantity would be accepted." : `The largest quantity accepted is ${figure(largest)}.`;
  const lead = h("strong", accepted ? "Accepted. " : "Refused. ");
  return h("p.notice", { class: accepted ? "good" : "bad" }, lead, [...reasons.map(sentence), most].join(" "));
}

export function remedyCard(ids) {
  const spare = h("input", { type: "number", step: "any", min: 0, placeholder: "0" });
  const line = h("div.line", field("Excess to leave", spare), h("button.primary", "Find trades"));
  const { form, result } = asking(line, () => post("remedy", { ...ids, spare: numberIn(spare) }), remedy, "Searching…");
  return card("remedy", "Clear a call or breach", "the least traded value, at the marks", form, result);
}

function remedy(answer) {
  const { found, message, trades, remains, traded_value, currency } = answer;
  const columns = [
    column("Trade", (row) => h("span.id", { title: row.instrument }, row.instrument)),
    column("Buy or sell", (row) => signed(row.quantity), "number strong"),
    column("At", (row) => price(row.price), "number"),
  ];
  return [
    h("p.notice", { class: found || !remains.length ? "good" : trades.length ? "warn" : "bad" }, sentence(message)),
    trades.length > 0 && [
      table(columns, trades),
      h("p.foot", "Traded value: ", amount(traded_value, currency)),
      outcome(answer),
    ],
  ];
}

// What late or corrected facts have changed in closes that are over.

import { h } from "./dom.js";
import { figure, signed, words } from "./format.js";
import { badge, card, column, table } from "./parts.js";

const ID_SHOWN = 8;

const ids = (names) => names.map((name) => [" ", h("span.unit.code", { title: name }, name.slice(0, ID_SHOWN))]);
const COLUMNS = [
  column("Close", (row) => [row.close_date, ids(row.settlements)]),
  column("What", (row) => [row.subject, h("span.unit", ` ${words(row.kind)}`)]),
  column("Cash", (row) => [signed(row.amount), " ", h("span.unit.code", row.currency)], "number"),
  column("Shares", (row) => (row.quantity ? signed(row.quantity) : figure(null)), "number wide"),
  column("Why", (row) => row.reason, "wrap"),
  column("Settles", (row) => (row.id ? [row.value_date, ids([row.id])] : badge("warn", "after the next close"))),
];

export function correctionsCard({ corrections }) {
  const note = "each is in the margin until it settles";
  return corrections.length > 0 && card("corrections", "Corrections of earlier closes", note, table(COLUMNS, corrections));
}

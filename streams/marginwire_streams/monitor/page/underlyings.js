// An account's margin by underlying, and the positions in the chosen one.

import { h } from "./dom.js";
import { compact, figure, percent, price } from "./format.js";
import { card, column, figures, span, table } from "./parts.js";
import { link } from "./route.js";

export function underlyingsCard({ member, account, currency, underlyings }, chosen) {
  const name = (row) => {
    const href = link("account", { member, account, underlying: row.underlying });
    return h("a.id", { href, "aria-current": row === chosen && "true" }, row.underlying);
  };
  const where = (part, title) => (underlyings.some((row) => Number(row[part])) ? [figures(title, part, "wide")] : []);
  const columns = [
    column("Underlying", name),
    ...where("offset_credit", "Offset credit"),
    ...where("fx_im", "FX IM"),
    figures("Clean IM", "clean_im"),
    figures("Market value", "market_value", "wide"),
    figures("Unsettled", "unsettled", "wide"),
    figures("Margin", "margin", "strong"),
  ];
  const rows = underlyings.toSorted((one, other) => other.clean_im - one.clean_im);
  const options = {
    key: (row) => row.underlying,
    rowClass: (row) => row === chosen && "chosen",
    none: "No positions.",
  };
  return card(
    "underlyings",
    "Margin by underlying",
    `${currency}; choose one to see its scenarios`,
    table(columns, rows, options),
  );
}

export function positionsCard({ currency }, chosen) {
  const rows = chosen?.positions ?? [];
  const loss = chosen?.otc ? "clean_im" : "change_value";
  const losses = [0, ...rows.map((row) => Number(row[loss]))];
  const [low, high] = [Math.min(...losses), Math.max(...losses)];
  const listedTerms = [
    column("Quantity", (row) => (row.kind === "charge" ? "charge" : figure(row.quantity)), "number"),
    column("Mark", (row) => price(row.mark), "number wide"),
    column("Vol.", (row) => percent(row.volatility), "number wide"),
  ];
  const otcTerms = [
    column("Terms", (row) => row.kind, "wide"),
    column("Notional", (row) => compact(row.quantity), "number"),
  ];
  const columns = [
    column("Instrument", (row) => h("span.id", { title: `${row.instrument} (${row.kind})` }, row.instrument)),
    ...(chosen?.otc ? otcTerms : listedTerms),
    chosen?.otc ? figures("Unsettled", "unsettled", "wide") : figures("Market value", "market_value", "wide"),
    figures(chosen?.otc ? "Loss at the VaR" : "Worst-case loss", loss, "strong"),
    column(
      "",
      (row) => span(0, Number(row[loss]), low, high, row[loss] > 0 ? "up" : "down"),
      "fill wide",
    ),
  ];
  const content = table(columns, rows, { key: (row) => row.instrument, none: "No positions." });
  return card(
    "positions",
    chosen ? `Positions in ${chosen.underlying}` : "Positions",
    `${currency}; a negative loss is a hedge`,
    content,
  );
}

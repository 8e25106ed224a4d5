// The margin of a position file, with nothing booked.

import { post, upload } from "./api.js";
import { h } from "./dom.js";
import { asking, card, column, failure, field, figures, select, table } from "./parts.js";

export function estimateCard(member) {
  const [file, account] = [h("input", { type: "file", required: true }), h("input", { placeholder: "the file's" })];
  const decimal = select({ "": "from the file", point: "1,234.5", comma: "1.234,5" });
  const dates = select({ "": "from the file", dmy: "day first", mdy: "month first" });
  const fields = [
    field("Position file", file),
    field("Of account", account),
    field("Numbers", decimal),
    field("Dates", dates),
  ];
  async function ask() {
    const sent = { ...(await upload(file.files[0])), decimal: decimal.value || null, date_order: dates.value || null };
    return post("estimate", { member, account: account.value.trim() || null, file: sent });
  }
  const { form, result } = asking(
    h("div.line", fields, h("button.primary", "Estimate")),
    ask,
    margins,
    "Reading the file…",
  );
  return card("estimate", "Margin of a position file", "CSV or a workbook; nothing is booked", form, result);
}

function margins({ accounts, problems, notes, complete }) {
  const rows = accounts.flatMap((account) => [
    { ...account, isTotal: true, name: `${account.account}, ${account.currency}`, margin: account.total },
    ...account.underlyings.map((each) => ({ ...each, name: each.underlying })),
  ]);
  const columns = [
    column("Account and underlying", (row) => h("span.id", { class: !row.isTotal && "member" }, row.name)),
    figures("Initial margin", "im"),
    figures("Market value", "market_value", "wide"),
    figures("Margin", "margin"),
  ];
  const warnings = accounts.flatMap((each) => each.warnings);
  return [
    !complete && failure(`Incomplete: the margin may be too low. ${[...problems, ...warnings].join("; ")}`),
    table(columns, rows, { rowClass: (row) => row.isTotal && "strong" }),
    [...(complete ? warnings : []), ...notes].map((note) => h("p.foot", note)),
  ];
}

// Totals by member and by credit group.

import { poll } from "./api.js";
import { h, patch } from "./dom.js";
import { counted, figure } from "./format.js";
import { live } from "./live.js";
import { badge, card, column, empty, failure, figures, memberLink, table, warnings } from "./parts.js";
import { link } from "./route.js";

const flags = (row) => [
  row.calls > 0 && badge("warn", counted(row.calls, "call")),
  !row.complete && badge("bad", "incomplete"),
];
const FIGURES = [
  column("", flags, "badges"),
  figures("Margin accounts", "margin_accounts", "wide roomy"),
  figures("IM", "im", "wide"),
  figures("Requirement", "requirement", "strong"),
  figures("Collateral", "collateral", "wide"),
  figures("Excess", "excess", "wide"),
  column("Deficit", (row) => h("span", { class: Number(row.deficit) > 0 && "loss" }, figure(row.deficit)), "number"),
  figures("Called", "called", "wide"),
];
const groupName = (row) => h("span.id", { title: row.credit_group }, row.credit_group);

export function membersView(root) {
  let totals;
  const close = poll("members", {}, 2, (fresh, error) => {
    totals = fresh ?? totals;
    patch(root, h("h1.unseen", "Members"), error && failure(error.message), totals && content(totals));
  });
  const draw = () =>
    live.overview?.viewer.member != null && location.replace(link("member", { member: live.overview.viewer.member }));
  patch(root, empty("Loading…"));
  return { title: "Members", draw, close };
}

function content({ currency, members, credit_groups, warnings: texts }) {
  const byMember = [
    column("Member", memberLink),
    column("Credit group", (row) => row.credit_group, "wide wrap"),
    ...FIGURES,
  ];
  const note = h("p.foot", "One margin account's excess is never set against another's deficit.");
  return [
    warnings(texts),
    card("members", "Members", currency, table(byMember, members, { key: (row) => row.member }), note),
    card(
      "groups",
      "Credit groups",
      currency,
      table([column("Credit group", groupName), ...FIGURES], credit_groups, { key: (row) => row.credit_group }),
    ),
  ];
}

// One account: where it stands, why, and what would move it.

import { poll } from "./api.js";
import { changeCard } from "./change.js";
import { correctionsCard } from "./corrections.js";
import { h, patch } from "./dom.js";
import { difference, figure, negated, percent, signed } from "./format.js";
import { headroomCard } from "./headroom.js";
import { heatMap } from "./heat-map.js";
import { historyChart } from "./history-chart.js";
import { amount, card, column, countdown, empty, failure, span, table, tile, when } from "./parts.js";
import { link, shownTime } from "./route.js";
import { checkCard, remedyCard } from "./trades.js";
import { positionsCard, underlyingsCard } from "./underlyings.js";
import { whatIfCard } from "./what-if.js";

export function accountView(root, { member, account }) {
  const ids = { member, account };
  const [head, steps, underlyings, positions] = [h("div.stack"), h("div"), h("div"), h("div")];
  const corrections = h("div", { hidden: true });
  const change = changeCard(ids);
  const chart = historyChart(change.since);
  const grid = heatMap();
  const limits = headroomCard(ids);
  const body = h(
    "div.stack",
    { hidden: true },
    shownTime() ? steps : h("div.columns.lead", chart.element, steps),
    corrections,
    h("div.columns", underlyings, grid.element),
    h("div.columns", positions, limits.element),
    !shownTime() && h("div.columns", checkCard(ids), remedyCard(ids)),
    h("div.columns", !shownTime() && whatIfCard(ids), change.element),
  );
  let view, error, stopAccount;
  root.append(head, body);

  function showHistory(history, failed) {
    chart.show(history, failed);
    if (history?.points.length) change.suggest(history.points[0][0]);
  }
  const stopHistory = shownTime() ? null : poll("account/history", ids, 3, showHistory);

  function navigate({ underlying }) {
    stopAccount?.();
    const asked = { ...ids, underlying };
    stopAccount = poll("account", asked, 1, (fresh, failed) => {
      [view, error] = [fresh ?? view, failed];
      draw();
      if (!fresh) return;
      const chosen = view.underlyings.find((each) => each.positions);
      asked.underlying ??= chosen?.underlying; // or the scenarios would switch whenever another became the largest
      body.hidden = false;
      patch(steps, stepsCard(view));
      corrections.hidden = view.corrections.length === 0;
      patch(corrections, correctionsCard(view));
      patch(underlyings, underlyingsCard(view, chosen));
      patch(positions, positionsCard(view, chosen));
      grid.show(chosen, view.currency);
      limits.show(view.headroom);
    });
  }

  function draw() {
    patch(
      head,
      h(
        "div.title",
        h("h1", h("a.member", { href: link("member", { member }) }, member), " ", account),
        view && h("span.note", terms(view)),
      ),
      error &&
        failure(
          view ? `These figures are from ${when(view.time)} and could not be updated: ${error.message}` : error.message,
        ),
      view ? standing(view) : !error && empty(shownTime() ? "Replaying the journal…" : "Loading…"),
    );
  }

  function close() {
    for (const stop of [stopAccount, stopHistory, chart.close]) stop?.();
  }

  return { title: `${member ?? ""} ${account ?? ""}`, navigate, draw, close };
}

function terms({ kind, currency, cover, credit_group, time }) {
  return `${kind} · ${currency} · margin account ${cover.margin_account} · credit group ${credit_group} · as of ${when(time)}`;
}

function standing({ requirement, cover, call, currency }) {
  const short = Number(cover.excess) < 0;
  const used =
    Number(cover.collateral) > 0
      ? `${percent(cover.requirement / cover.collateral)} of collateral used`
      : "no collateral";
  const warnings = [...new Set([...requirement.warnings, ...cover.warnings])];
  const complete = requirement.complete && cover.complete;
  const lead = complete ? "Warnings: " : "Incomplete: the margin may be too low. ";
  return [
    (warnings.length > 0 || !complete) &&
      h("p.notice", { key: "warnings", class: complete ? "warn" : "bad" }, h("strong", lead), warnings.join("; ")),
    h(
      "div.tiles.money",
      { key: "tiles" },
      tile("Total margin", amount(requirement.total, currency), "this account"),
      tile("Requirement", amount(cover.requirement, currency), "the whole margin account"),
      tile("Collateral", amount(cover.collateral, currency), "after haircuts"),
      tile(
        short ? "Deficit" : "Excess",
        amount(short ? negated(cover.excess) : cover.excess, currency),
        used,
        short ? "bad" : null,
      ),
      call
        ? tile(
            "Open call",
            amount(call.amount, currency),
            [countdown(call), ` due ${when(call.due)}`],
            call.overdue ? "bad" : "warn",
          )
        : tile("Open call", "None", ""),
    ),
  ];
}

function stepsCard(view) {
  const { requirement } = view;
  let reached = 0;
  const step = (name, value) => ({ name, text: signed(value), from: reached, to: (reached += Number(value)) });
  const sum = (name, value) => ({ name, text: figure(value), from: 0, to: (reached = Number(value)), sum: true });
  const swaps = view.underlyings.filter((each) => each.otc).map((each) => difference(each.clean_im, each.fx_im));
  const charges = () => [
    sum("Change value", requirement.change_value),
    step("Less offset credit", negated(requirement.offset_credit)),
    step("Currency risk (FX IM)", requirement.fx_im),
    ...(swaps.length
      ? [
          step(
            "OTC IM",
            swaps.reduce((all, each) => difference(all, negated(each))),
          ),
        ]
      : []),
  ];
  const rows = [
    ...(Number(requirement.offset_credit) || Number(requirement.fx_im) ? charges() : []),
    sum("Clean IM", requirement.clean_im),
    step(`Lambda (λ) ${figure(view.lambda)}`, requirement.im_lambda),
    step(`Risk coefficient ${figure(view.risk_coefficient)}`, requirement.im_rc),
    sum("Initial margin", requirement.im),
    step("Concentration", requirement.im_concentration),
    step("Less market value", negated(requirement.market_value)),
    step("Less receivables", negated(requirement.receivables)),
    step("Less unsettled cash", negated(requirement.unsettled)),
    sum(reached < 0 ? "Total, floored at 0" : "Total margin", requirement.total),
  ];
  const levels = [0, ...rows.map((row) => row.to)];
  const kind = (row) => (row.sum ? "sum" : row.to > row.from ? "up" : "down");
  const columns = [
    column("Step", (row) => row.name),
    column("", (row) => span(row.from, row.to, Math.min(...levels), Math.max(...levels), kind(row)), "fill"),
    column(view.currency, (row) => row.text, "number"),
  ];
  return card(
    "steps",
    "From clean IM to the total",
    null,
    table(columns, rows, { rowClass: (row) => row.sum && "strong" }),
    view.uncharged.map((risk) => h("p.foot", h("strong", "Not charged: "), risk)),
  );
}

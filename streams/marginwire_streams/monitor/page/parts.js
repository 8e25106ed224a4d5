// The pieces that views are made of.

import { h, patch } from "./dom.js";
import { duration, figure, moment, percent, words } from "./format.js";
import { now } from "./live.js";
import { link } from "./route.js";

const SIGNS = { bad: "▲", warn: "◆", good: "✓" };
const TONES = {
  met: "good",
  cleared: "good",
  scaled_down: "good",
  warning: "warn",
  issued: "warn",
  increased: "warn",
  held: "warn",
  waiting: "warn",
  expected: "warn",
  done: "good",
  published: "good",
};
const WARNING_SHARE = 0.9;

export const badge = (tone, text) =>
  h("span.badge", { class: tone }, h("i", { "aria-hidden": "true" }, SIGNS[tone]), text);
export const statusBadge = (status) => badge(TONES[status] ?? "bad", words(status));
export const empty = (text) => h("p.empty", text);
export const failure = (text) => h("p.notice.bad", { role: "alert" }, text);
export const when = (time) => moment(time, now());
export const keyOf = (...ids) => JSON.stringify(ids);
export const amount = (value, currency) => [figure(value), currency && [" ", h("span.unit.code", currency)]];

export function card(id, title, note, ...content) {
  const heading = h("div.heading", h("h2", title), note && h("span.note", note));
  return h("section.card", { id, key: id, "aria-label": title }, heading, content);
}

export function tile(label, value, note, tone) {
  const sign = tone && h("i", { "aria-hidden": "true" }, SIGNS[tone]);
  return h("div.tile", { class: tone }, h("span.label", sign, label), h("strong", value), h("span.note", note));
}

/** A column is {title, cell(row), class?, sort?}. Class "number" aligns right; "wide" is left out on a narrow screen. */
export function table(columns, rows, { key, rowClass, none = "None." } = {}) {
  if (!rows.length) return empty(none);
  const head = columns.map((each) => h("th", { scope: "col", class: each.class, "aria-sort": each.sort }, each.title));
  const line = (row) =>
    h(
      "tr",
      { key: key?.(row), class: rowClass?.(row) },
      columns.map((each) => h("td", { class: each.class }, each.cell(row))),
    );
  return h("div.scroll", h("table", h("thead", h("tr", head)), h("tbody", rows.map(line))));
}

export const column = (title, cell, kind) => ({ title, cell, class: kind });
export const figures = (title, name, kind = "") => column(title, (row) => figure(row[name]), `number ${kind}`);

export function accountLink({ member, account }, name = account) {
  const label = [h("span.member", member), " ", name];
  if (account == null) return h("span.id", label);
  return h("a.id", { href: link("account", { member, account }), title: `${member} ${name}` }, label);
}

export function meter(used) {
  if (used == null) return figure(null);
  const tone = used > 1 ? "bad" : used > WARNING_SHARE ? "warn" : null;
  const bar = h("span.track", h("span", { style: { width: `${Math.max(0, Math.min(used, 1)) * 100}%` } }));
  return h(
    "span.meter",
    { class: tone },
    bar,
    h("span.share", h("i", { "aria-hidden": "true" }, SIGNS[tone]), percent(used)),
  );
}

/** A bar from `from` to `to` on a scale from `low` to `high`. */
export function span(from, to, low, high, kind) {
  const share = (value) => `${(value / (high - low || 1)) * 100}%`;
  const style = { left: share(Math.min(from, to) - low), width: share(Math.abs(to - from)) };
  return h("span.span", from !== to && h("span", { class: kind, style }));
}

export function countdown(call) {
  if (now() == null) return badge(call.overdue ? "bad" : "warn", call.overdue ? "overdue" : "open");
  const left = (Date.parse(call.due) - now()) / 1000;
  return call.overdue || left < 0 ? badge("bad", `overdue ${duration(-left)}`) : badge("warn", duration(left));
}

export const limitName = (row) => [row.subject, h("span.unit", ` ${row.limit}`)];

/** A margin_call or limit_breach event in a line. */
export function eventText(event) {
  if (event.type === "margin_call") return `Call of ${figure(event.amount)} ${event.currency}`;
  const unit = event.currency ?? "units";
  return `${event.subject} ${event.limit} limit: ${figure(event.value)} of ${figure(event.threshold)} ${unit}${event.reason ? `; ${event.reason}` : ""}`;
}

export const field = (label, input) => h("label.field", h("span", label), input);

export const button = (label, onclick, kind) => h("button", { type: "button", class: kind, onclick }, label);

export function select(options, attributes = {}) {
  return h(
    "select",
    attributes,
    Object.entries(options).map(([value, label]) => h("option", { value }, label)),
  );
}

export const memberLink = ({ member }) => h("a.id", { href: link("member", { member }), title: member }, member);

/** A margin account has no page of its own, but its member has. */
export const marginLink = ({ member, margin_account }) =>
  h(
    "a.id",
    { href: link("member", { member }), title: `${member} ${margin_account}` },
    h("span.member", member),
    " ",
    margin_account,
  );

export const warnings = (texts) => texts.length > 0 && h("p.notice.warn", texts.join("; "));

/** A form whose answer, or the reason why there is none, is shown under it. Only the latest counts. */
export function asking(content, ask, show, waiting = "Calculating…") {
  const result = h("div", { "aria-live": "polite" });
  let latest = 0;
  async function onsubmit(event) {
    event.preventDefault();
    const mine = ++latest;
    patch(result, empty(waiting));
    const answer = await (async () => show(await ask(form)))().catch((error) => failure(error.message));
    if (mine === latest) patch(result, answer);
  }
  const form = h("form.body", { onsubmit }, content);
  return { form, result };
}

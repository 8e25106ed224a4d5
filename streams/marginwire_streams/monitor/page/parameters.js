// Changing a parameter, after a look at whom it would call.

import { get, post } from "./api.js";
import { act, outcome } from "./dialog.js";
import { h, patch } from "./dom.js";
import { counted, difference, signed, words } from "./format.js";
import {
  amount,
  asking,
  button,
  card,
  column,
  empty,
  eventText,
  failure,
  field,
  figures,
  marginLink,
  select,
  statusBadge,
  table,
} from "./parts.js";

const KINDS = {
  underlying: "Underlying",
  member: "Member",
  lambda: "Credit group's λ",
  house: "House",
  offset_group: "Offset group",
  concentration_limit: "Concentration limit",
};
const USUAL = ["price_range", "risk_coefficient", "allowance", "tiers"];
const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

export function parameterCard() {
  const [kind, name, parameter] = [
    select(KINDS),
    h("input", { required: true, autocomplete: "off" }),
    select({}, { required: true }),
  ];
  const [value, present] = [h("input", { required: true, autocomplete: "off" }), h("p.note", { role: "status" })];
  const subject = () => ({ kind: kind.value, name: name.disabled ? null : name.value.trim() });
  let known = {};

  async function load() {
    name.disabled = kind.value === "house";
    const asked = subject();
    const answer = asked.name === "" ? {} : await get("parameters", asked).catch((error) => ({ error }));
    if (JSON.stringify(asked) !== JSON.stringify(subject())) return;
    known = answer.parameters ?? {};
    const chosen = [parameter.value, ...USUAL].find((each) => each in known);
    patch(
      parameter,
      Object.keys(known).map((each) => h("option", { value: each, key: each }, words(each))),
    );
    if (chosen) parameter.value = chosen;
    patch(present, answer.error?.message ?? presently());
  }
  const presently = () =>
    parameter.value in known &&
    `Now ${asText(known[parameter.value])}. Write 0.15 or 15%; null returns it to its default.`;
  kind.onchange = name.oninput = load;
  parameter.onchange = () => patch(present, presently());

  async function ask() {
    const change = { ...subject(), changes: { [parameter.value]: value.value } };
    return { change, answer: await post("parameter/preview", change) };
  }
  async function apply(change) {
    patch(result, empty("Sending…"));
    patch(result, await act("parameter", change).then(outcome, (error) => failure(error.message)));
    load();
  }
  const show = ({ change, answer }) => {
    const what = `${change.name ?? "the house"}: ${Object.entries(change.changes).map(([each, to]) => `${words(each)} ${to}`)}`;
    return [
      preview(answer),
      h(
        "div.tier",
        h("span", what),
        button(answer.waits ? "Send for approval" : "Apply", () => apply(change), "primary"),
      ),
    ];
  };
  const line = h(
    "div.line",
    field("Of", kind),
    field("Name", name),
    field("Parameter", parameter),
    field("New value", value),
    h("button.primary", "Preview"),
  );
  const { form, result } = asking([line, present], ask, show);
  return h(
    "div.act.operators",
    card("parameter", "Change a parameter", "nothing changes until you apply it", form, result),
  );
}

export function preview({ counts, requirements, calls, breaches, notices }) {
  const changes = [
    column("Margin account", marginLink),
    figures("Requirement now", "before", "wide"),
    column("After", (row) => amount(row.after, row.currency), "number"),
    column("Change", (row) => signed(difference(row.after, row.before)), "number"),
  ];
  const told = [
    column("Would get", (row) => marginLink({ margin_account: row.account, ...row })),
    column("Status", (row) => statusBadge(row.status)),
    column("Event", eventText, "wrap"),
  ];
  const summary = `It would issue or increase ${counted(counts.called, "call")}, and change ${counted(counts.requirements, "requirement")}.`;
  return [
    h("p.notice", { class: counts.called ? "warn" : "good" }, summary),
    notices.map((each) => h("p.notice.warn", each.message)),
    calls.length + breaches.length > 0 && table(told, [...calls, ...breaches]),
    requirements.length > 0 && table(changes, requirements),
  ];
}

// The buttons that open an action's dialog. Style sheets hide them from those who may not act, and in the past.

import { actionDialog } from "./dialog.js";
import { h } from "./dom.js";
import { figure } from "./format.js";
import { button, field } from "./parts.js";

const operators = (label, onclick) => button(label, onclick, "act operators");
const noteInput = (placeholder) => h("input", { required: true, maxlength: 500, placeholder });

export function acknowledge(row) {
  const { acknowledged, member, call_id, breach_id } = row;
  const open = () => {
    const note = noteInput("Who was told, and what was agreed");
    const before = acknowledged && h("p.note", `${acknowledged.sent_by ?? "Somebody"} noted: ${acknowledged.note}`);
    const title = `Acknowledge ${member}'s ${call_id ? "call" : "breach"}`;
    actionDialog(title, [before, field("Note", note)], "Acknowledge", "acknowledgement", () => ({
      member,
      call_id,
      breach_id,
      note: note.value,
    }));
  };
  const made = operators(acknowledged ? `✓ ${acknowledged.sent_by ?? "Noted"}` : "Acknowledge", open);
  if (acknowledged) made.title = acknowledged.note;
  return made;
}

export const recordProof = ({ member, account, subject }) =>
  operators("Record proof", () => {
    const note = noteInput("Such as the depository's reference");
    const body = () => ({ member, account, underlying: subject, note: note.value });
    actionDialog(
      `Record ${member} ${account}'s proof of delivery in ${subject}`,
      [field("Proof", note)],
      "Record",
      "delivery-proof",
      body,
    );
  });

export const confirmPrice = ({ name, what, value, trusted }) =>
  operators("Confirm", () => {
    const text = h(
      "p",
      `It has jumped from ${figure(trusted)} to ${figure(value)}. Once it is confirmed, payments are made on it.`,
    );
    actionDialog(`Confirm the ${what} of ${name}`, [text], "It is true", "confirmation", () => ({ name, what, value }));
  });

export const markPayment = ({ member, account, currency, value_date }, status) =>
  operators(`Mark ${status}`, () => {
    const text = h("p", `All of ${member} ${account}'s ${currency} cash and deliveries of ${value_date}.`);
    actionDialog(
      `Mark a payment as ${status}`,
      [text],
      `It ${status === "paid" ? "is paid" : "has failed"}`,
      "payment",
      () => ({ member, account, currency, value_date, status }),
    );
  });

/** The id is made when the dialog opens, so that sending it twice counts once. */
function transfer({ member, margin_account, currency }, title, label, path, idField) {
  const id = [...crypto.getRandomValues(new Uint32Array(3))].map((each) => each.toString(36)).join("");
  const asset = h("input", { required: true, value: currency });
  const quantity = h("input", { type: "number", step: "any", min: 0, required: true, autofocus: true });
  const body = () => ({
    member,
    margin_account,
    asset: asset.value.trim(),
    quantity: quantity.valueAsNumber,
    [idField]: id,
  });
  actionDialog(
    `${title} ${member} ${margin_account}`,
    [field("Asset", asset), field("Amount or units", quantity)],
    label,
    path,
    body,
  );
}

export const deposit = (row) =>
  operators("Deposit", () => transfer(row, "Book a deposit to", "Book", "deposit", "deposit_id"));
export const withdraw = (row) =>
  button("Withdraw", () => transfer(row, "Withdraw from", "Ask", "withdrawal", "request_id"), "act");

// Choosing a time in the past for every view to show.

import { dialog } from "./dialog.js";
import { h } from "./dom.js";
import { localTime, moment, zone } from "./format.js";
import { now } from "./live.js";
import { button, field } from "./parts.js";
import { link, route } from "./route.js";

function showTime(at) {
  const { view, fields } = route();
  location.hash = link(view, { ...fields, at });
}

export function choosePast() {
  const input = h("input", { type: "datetime-local", step: 1, required: true, value: localTime(now() ?? Date.now()) });
  dialog("Show the book as it stood", [field("Time", input)], "Show", () =>
    showTime(new Date(input.value).toISOString()),
  );
}

export function pastBanner(at) {
  const time = Date.parse(at) ? `${moment(at)} ${zone(at)}` : at;
  return h(
    "p.past",
    h("strong", `This is the book as it stood at ${time}.`),
    " ",
    button("Back to live", () => showTime(null)),
  );
}

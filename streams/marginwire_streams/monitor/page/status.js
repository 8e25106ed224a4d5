// Says, on every view, whether the figures can be trusted.

import { h, patch } from "./dom.js";
import { counted, timeOfDay, zone } from "./format.js";
import { isOperator, live } from "./live.js";
import { badge, when } from "./parts.js";
import { pastBanner } from "./past.js";
import { shownTime } from "./route.js";

const STATES = {
  connecting: { tone: "warn", label: "Connecting" },
  starting: { tone: "warn", label: "Starting", headline: "Starting." },
  live: { tone: "good", label: "Live" },
  behind: { tone: "warn", label: "Behind", headline: "Running behind." },
  quiet: { tone: "warn", label: "Quiet", headline: "No new input." },
  stopped: { tone: "bad", label: "Stopped", headline: "These figures are not live." },
  lost: { tone: "bad", label: "Disconnected", headline: "Connection lost. These figures are not live." },
};

const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1) : "");

export function showStatus(title) {
  const { overview, lost, heard } = live;
  const { tone, label, headline } = STATES[lost ? "lost" : (overview?.feed.state ?? "connecting")];
  const detail = lost
    ? `${sentence(lost)} ${heard ? `Last heard at ${timeOfDay(heard)}. ` : ""}Trying again.`
    : sentence(overview?.feed.message);
  const calls = overview?.counts.calls;
  patch(
    document.getElementById("status"),
    overview?.viewer.member != null && h("span.id.note", `Member ${overview.viewer.member}`),
    shownTime() ? badge("warn", "Past") : badge(tone, label),
    overview?.time && !shownTime() && h("span.clock", when(overview.time), h("span.unit", ` ${zone(overview.time)}`)),
    overview?.clock === "event" && h("span.note", "event clock"),
  );
  // The detail may count seconds, which a screen reader should not announce one by one.
  const banner = h("p", { class: tone }, h("strong", headline), " ", h("span", { "aria-live": "off" }, detail));
  const at = shownTime();
  patch(document.getElementById("banner"), at ? pastBanner(at) : headline && banner);
  document.body.classList.toggle("not-live", tone === "bad" && !at);
  document.body.classList.toggle("in-the-past", Boolean(at));
  document.body.classList.toggle("operator", isOperator());
  const news = tone === "bad" ? `${label.toUpperCase()} · ` : calls ? `(${counted(calls, "call")}) ` : "";
  document.title = `${news}${title} · marginwire`;
}

export function clearStatus() {
  for (const id of ["status", "banner"]) patch(document.getElementById(id));
  document.body.classList.remove("not-live");
  document.title = "Sign in · marginwire";
}

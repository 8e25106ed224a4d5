// The live feed and the engine's clock.

import { get, pause, request } from "./api.js";
import { shownTime } from "./route.js";

const SILENCE_MS = 6000; // a message is due every second

/** `lost` is the reason why nothing arrives, and `heard` the time when something last did. */
export const live = { overview: null, heard: null, lost: null };
let engineAhead = 0;

export const isOperator = () => live.overview != null && live.overview.viewer.member == null;

/** The engine's time in milliseconds. It runs on between messages only on the wall clock. */
export function now() {
  if (shownTime()) return Date.parse(shownTime()) || null;
  if (!live.overview?.time) return null;
  return live.overview.clock === "wall" ? Date.now() + engineAhead : Date.parse(live.overview.time);
}

function receive(overview) {
  // A clock that has stalled must not hold the countdowns back.
  if (overview.time && overview.time !== live.overview?.time) {
    engineAhead = Date.parse(overview.time) + (overview.feed.journal_age_seconds ?? 0) * 1000 - Date.now();
  }
  Object.assign(live, { overview, heard: Date.now(), lost: null });
}

async function* messages(stop) {
  const connection = new AbortController();
  const watch = () => setTimeout(() => connection.abort(), SILENCE_MS);
  const signal = AbortSignal.any([stop, connection.signal]);
  let watchdog = watch();
  try {
    // A browser allows six connections to a host, so a tab in the background does not keep one open.
    if (document.hidden) return yield await get("overview", {}, signal);
    const reader = (await request("live", { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = "";
    while (!document.hidden) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) throw new Error("The server does not answer.");
      clearTimeout(watchdog);
      watchdog = watch();
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      const newest = lines.findLast((line) => line.startsWith("data:"));
      if (newest) yield JSON.parse(newest.slice(5));
    }
  } finally {
    clearTimeout(watchdog);
    connection.abort();
  }
}

/** Keeps `live` current and reconnects for ever. Returns the function that stops it. */
export function follow(changed) {
  const stop = new AbortController();
  Object.assign(live, { overview: null, heard: null, lost: null });
  (async () => {
    while (!stop.signal.aborted) {
      try {
        for await (const overview of messages(stop.signal)) {
          receive(overview);
          changed();
        }
      } catch (error) {
        if (stop.signal.aborted) return;
        live.lost = error.message;
        changed();
      }
      await pause(2);
    }
  })();
  return () => stop.abort();
}

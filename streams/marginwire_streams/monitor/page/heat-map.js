// An underlying's gains over price and volatility, with the worst point marked.

import { h, patch } from "./dom.js";
import { compact, figure, percent, price, signed } from "./format.js";
import { card, empty } from "./parts.js";

const VOLATILITIES = ["down", "unchanged", "up"];
const STEPS = 15; // on each side of the price
const MOVES = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, 0], ArrowDown: [-1, 0] };
const clamp = (value, most) => Math.max(0, Math.min(value, most));

export function heatMap() {
  const element = h("div");
  let underlying, currency;
  let pointed = null; // [volatility, step]

  const worst = () => [VOLATILITIES.indexOf(underlying.worst.volatility), underlying.worst.step + STEPS];
  const loses = () => [...underlying.grid.flat(), ...underlying.extremes.map((each) => each.gain)].some((gain) => gain < 0);
  const shift = (step) => ((step - STEPS) / STEPS) * underlying.price_move;
  const priceAt = (step) =>
    underlying.price == null ? `${signed(step - STEPS)}/${STEPS}` : price(underlying.price + shift(step));
  const moveAt = (step) => underlying.price > 0 && (step > STEPS ? "+" : "") + percent(shift(step) / underlying.price);

  function point(at) {
    pointed = at;
    draw();
  }

  function onkeydown(event) {
    if (!MOVES[event.key]) return;
    event.preventDefault();
    const [[volatility, step], [up, right]] = [pointed ?? worst(), MOVES[event.key]];
    point([clamp(volatility + up, 2), clamp(step + right, 2 * STEPS)]);
  }

  function describe([volatility, step]) {
    const gain = underlying.grid[volatility][step];
    const where = `price ${priceAt(step)}${moveAt(step) ? ` (${moveAt(step)})` : ""}, volatility ${VOLATILITIES[volatility]}`;
    return outcome(gain, where);
  }

  const outcome = (gain, where) => [
    h("strong", `${gain < 0 ? "loss" : "gain"} of ${figure(Math.round(Math.abs(gain)))} ${currency}`),
    ` at ${where}`,
  ];

  function describeExtreme({ gain, step, price: at }) {
    const where = at == null ? `${signed(step)}/${STEPS}` : price(at);
    return outcome(gain, `the extreme price ${where}, counted at ${percent(underlying.extreme_cover)}`);
  }

  function describeWorst() {
    const extreme = underlying.extremes.find((each) => underlying.worst.extreme && each.step === underlying.worst.step);
    return extreme ? describeExtreme(extreme) : describe(worst());
  }

  function map() {
    const gains = underlying.grid.flat();
    const largest = Math.max(...gains.map(Math.abs)) || 1;
    const cell = (gain, at) => {
      const is = (other) => String(other) === String(at);
      const marked = is(worst()) && loses();
      const kinds = [gain < 0 ? "down" : "up", marked && "worst", is(pointed) && "pointed"].filter(Boolean).join(" ");
      const style = { "--depth": `${Math.round((Math.abs(gain) / largest) * 100)}%` };
      const onpointermove = () => is(pointed) || point(at);
      return h(
        "span.cell",
        { class: kinds, style, onpointermove },
        marked ? "✕" : gain < 0 ? "−" : gain > 0 ? "+" : "",
      );
    };
    const row = (volatility) => [
      h("span.side", ["Vol. down", "Vol. as is", "Vol. up"][volatility]),
      underlying.grid[volatility].map((gain, step) => cell(gain, [volatility, step])),
    ];
    const leave = () => point(null);
    const label = "Gains by price and volatility. The arrow keys move between scenarios.";
    const ticks = [0, STEPS, 2 * STEPS].map((step) =>
      h("span", priceAt(step), h("span.unit", " ", step === STEPS ? "now" : moveAt(step))),
    );
    return h(
      "div.body",
      h("p.readout", loses() ? ["✕ Worst: ", describeWorst()] : "No scenario loses."),
      h(
        "div.heat",
        { tabindex: 0, role: "img", "aria-label": label, onkeydown, onpointerleave: leave, onblur: leave },
        [2, 1, 0].map(row),
        h("span.side", "Price"),
        h("div.ticks", ticks),
      ),
      underlying.extremes.map((each) => h("p.extreme", each.step < 0 ? "◂ " : "▸ ", describeExtreme(each))),
      h(
        "div.legend",
        h(
          "span",
          { "aria-live": "polite" },
          pointed ? describe(pointed) : "Point at a scenario, or use the arrow keys.",
        ),
        h("span.scale", `loss ${compact(-largest)}`, h("span.ramp"), `gain +${compact(largest)}`),
      ),
    );
  }

  function draw() {
    const scenario = underlying?.worst?.scenario;
    const none =
      scenario == null
        ? "No scenarios."
        : `Margined on curve scenarios, not on a price grid. The margin is set by scenario ${scenario}.`;
    const days = underlying?.look_ahead_days;
    const later = days ? `, ${days} ${days === 1 ? "day" : "days"} on` : "";
    const title = underlying ? `Scenarios for ${underlying.underlying}` : "Scenarios";
    patch(
      element,
      card("scenarios", title, underlying?.grid && `price × volatility${later}`, underlying?.grid ? map() : empty(none)),
    );
  }

  function show(...latest) {
    [underlying, currency] = latest;
    draw();
  }

  return { element, show };
}

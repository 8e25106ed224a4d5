// Single-key shortcuts. None of them applies while the viewer types in a field.

import { link } from "./route.js";

const search = document.getElementById("search");

function stepRow(by) {
  const links = [...document.querySelectorAll("main tbody td:first-child a")];
  const at = links.indexOf(document.activeElement);
  links[at < 0 ? 0 : at + by]?.focus();
}

const KEYS = {
  "/": () => (search.focus(), search.select()),
  o: () => (location.hash = link("")),
  a: () => (location.hash = link("accounts")),
  m: () => (location.hash = link("members")),
  j: () => stepRow(1),
  k: () => stepRow(-1),
};

export function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.closest("dialog")) return;
  const typing = event.target.matches("input, select, textarea");
  let action = typing ? null : KEYS[event.key];
  if (event.target === search && event.key === "Escape") action = () => search.blur();
  if (event.target === search || event.target.matches("td:first-child a")) {
    action ??= { ArrowDown: KEYS.j, ArrowUp: KEYS.k }[event.key];
  }
  if (!action) return;
  event.preventDefault();
  action();
}

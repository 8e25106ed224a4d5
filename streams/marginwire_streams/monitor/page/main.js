// Mounts the view that the address names, and keeps it current.
// A view is a function (root, fields) that returns {title, draw?(), navigate?(fields), close?()}.

import { accountView } from "./account.js";
import { accountsView } from "./accounts.js";
import { actionsView } from "./actions.js";
import { token } from "./api.js";
import { onKey } from "./keyboard.js";
import { follow, live } from "./live.js";
import { memberView } from "./member.js";
import { membersView } from "./members.js";
import { overviewView } from "./overview.js";
import { choosePast } from "./past.js";
import { keyOf } from "./parts.js";
import { amend, link, route } from "./route.js";
import { signIn } from "./sign-in.js";
import { clearStatus, showStatus } from "./status.js";
import { stressView } from "./stress.js";

const VIEWS = new Map([
  ["overview", overviewView],
  ["accounts", accountsView],
  ["account", accountView],
  ["members", membersView],
  ["member", memberView],
  ["stress", stressView],
  ["actions", actionsView],
]);
const [root, search, signOut] = ["view", "search", "sign-out"].map((id) => document.getElementById(id));
let view = null;
let mounted = null;
let stopFollowing = null; // null while signed out

function draw() {
  if (!view) return;
  showStatus(view.title);
  view.draw?.();
}

function navigate() {
  if (!stopFollowing) return;
  const { view: name, fields } = route();
  const identity = keyOf(name, fields.member, fields.account, fields.at);
  if (identity !== mounted) {
    view?.close?.();
    root.replaceChildren();
    view = (VIEWS.get(name) ?? overviewView)(root, fields);
    mounted = identity;
    scrollTo(0, 0);
    if (document.activeElement !== search) root.focus({ preventScroll: true });
  }
  view.navigate?.(fields);
  if (search.value !== (fields.search ?? "")) search.value = fields.search ?? "";
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.dataset.view === name ? "page" : null;
    tab.href = link(tab.dataset.view);
  }
  draw();
}

function start() {
  document.body.classList.remove("signed-out");
  signOut.hidden = !token.get();
  stopFollowing = follow(draw);
  navigate();
}

function askForToken(refused) {
  if (!stopFollowing) return;
  stopFollowing();
  document.querySelector("dialog")?.close();
  view?.close?.();
  view = mounted = stopFollowing = null;
  token.forget();
  signOut.hidden = true;
  document.body.classList.add("signed-out");
  clearStatus();
  signIn(root, refused, start);
}

function find(event) {
  event.preventDefault();
  if (route().view === "accounts") return amend({ search: search.value, offset: null });
  history.pushState(null, "", link("accounts", { search: search.value }));
  navigate();
}

search.addEventListener("input", find);
search.form.addEventListener("submit", find);
document.getElementById("past").addEventListener("click", choosePast);
signOut.addEventListener("click", () => askForToken(false));
addEventListener("unauthorized", () => askForToken(Boolean(token.get())));
addEventListener("hashchange", navigate);
addEventListener("keydown", onKey);
// Countdowns keep ticking when messages do not come.
setInterval(() => Date.now() - live.heard > 1200 && draw(), 1000);
start();

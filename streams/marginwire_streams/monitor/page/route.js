// What is on screen lives in the address after the #, so that any view can be shared.

export function query(fields) {
  const text = String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null && value !== "")));
  return text && `?${text}`;
}

export function route() {
  const [, view, fields] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  return { view: view || "overview", fields: Object.fromEntries(new URLSearchParams(fields)) };
}

/** The time in the past that the page shows, if it does. Links keep it. */
export const shownTime = () => route().fields.at;
export const link = (view, fields = {}) => `#/${view}${query({ at: shownTime(), ...fields })}`;

/** Changes fields of this view's address without adding a step to the browser's history. */
export function amend(changes) {
  const { view, fields } = route();
  history.replaceState(null, "", link(view, { ...fields, ...changes }));
  dispatchEvent(new Event("hashchange"));
}

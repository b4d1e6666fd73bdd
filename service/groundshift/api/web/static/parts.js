// Small pieces that several views show.
import { el } from "./dom.js";

export const STATES = { ok: "OK", degraded: "Degraded", waiting: "Waiting", down: "Down" };

export const stationUrl = (id) => `#/stations/${encodeURIComponent(id)}`;
export const eventUrl = (id) => `#/events/${encodeURIComponent(id)}`;
export const stationLink = (id) => el("a", { href: stationUrl(id) }, id);
export const stateLabel = (state) => el("span", { class: `state ${state}` }, STATES[state] ?? state);
export const empty = (text) => el("p", { class: "empty" }, text);
export const exerciseBadge = (event) => Boolean(event.exercise) && el("span", { class: "badge exercise" }, "EXERCISE");
export const notice = (...words) => el("p", { class: "notice" }, ...words);

export function card(title, ...children) {
  return el("section", { class: "card" }, title && el("h2", {}, title), ...children);
}

/** `pairs` are [name, value]; `kind` is "figures" (large) or "facts" (a list). */
export function definitions(kind, pairs) {
  const known = pairs.filter(([, value]) => value !== null && value !== undefined);
  const entries = known.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value)));
  return el("dl", { class: kind }, entries);
}

/** A column is { title, cell(item), class }. */
export function tableRows(columns, items) {
  return items.map((item) =>
    el("tr", {}, columns.map((column) => el("td", { class: column.class }, column.cell(item)))),
  );
}

export function table(columns, items) {
  const titles = columns.map((column) => el("th", { scope: "col", class: column.class }, column.title));
  const content = [el("thead", {}, el("tr", {}, titles)), el("tbody", {}, tableRows(columns, items))];
  return el("div", { class: "scroll" }, el("table", {}, content));
}

/** `options` maps each value to its words. */
export function choice(label, options, value, onChoose) {
  const select = el(
    "select",
    { "aria-label": label, onchange: () => onChoose(select.value) },
    Object.entries(options).map(([key, words]) => el("option", { value: key }, words)),
  );
  select.value = value;
  return select;
}

/** Keep a view's settings in its URL, without a new step in the browser's history. */
export function remember(parameters, name, value) {
  if (value) parameters.set(name, value);
  else parameters.delete(name);
  const query = parameters.toString();
  history.replaceState(null, "", location.hash.split("?")[0] + (query && `?${query}`));
}

/** A setting from the URL, which anyone may have edited. */
export function setting(parameters, name, options, usual) {
  return Object.hasOwn(options, parameters.get(name)) ? parameters.get(name) : usual;
}

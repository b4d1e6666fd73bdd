// Every station in a table that can be searched and sorted.
import { el, show } from "../dom.js";
import * as format from "../format.js";
import { horizontalM, network, watch } from "../network.js";
import * as parts from "../parts.js";

const PAGE_ROWS = 100;
const WORST_FIRST = ["down", "degraded", "waiting", "ok"];
const FILTERS = { "": "Every state", ...parts.STATES };
const byName = new Intl.Collator("en", { numeric: true }).compare;

const number = (title, value, text, more = "wide-only") => ({
  title,
  value,
  class: `number ${more}`,
  cell: (station) => text(value(station)),
});

const COLUMNS = {
  id: { title: "Station", value: ({ id }) => id, cell: ({ id }) => parts.stationLink(id) },
  state: { title: "State", value: ({ state }) => WORST_FIRST.indexOf(state), cell: ({ state }) => parts.stateLabel(state) },
  horizontal: number("Horizontal", ({ id }) => horizontalM(network.current(id)), format.length, ""),
  up: number("Up", ({ id }) => network.current(id)?.up_m ?? null, format.length),
  satellites: number("Satellites", (station) => station.satellites, String),
  latency: number("Latency", (station) => station.latency_s, format.duration, ""),
  corrections: number("Correction age", (station) => station.correction_age_s, (age) => format.fixed(age, 0, " s")),
  completeness: number("Complete", (station) => station.completeness, format.percent),
  epoch: number("Last epoch (UTC)", (station) => station.last_epoch, format.clock),
  reason: { title: "Remarks", class: "prose wide-only", value: remarks, cell: remarks },
};

function remarks(station) {
  return [station.reason, ...station.warnings].filter(Boolean).join("; ") || null;
}

/** Unknown values go last in either direction. */
function sorted(stations, column, sign) {
  const keyed = stations.map((station) => [column.value(station), station]);
  const order = (a, b) => (typeof a === "string" ? byName(a, b) : a - b);
  keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * order(a, b)));
  return keyed.map(([, station]) => station);
}

export function stationsView({ parameters, signal }) {
  const [head, body, total] = [el("tr"), el("tbody"), el("span", { class: "muted push", role: "status" })];
  const sortKey = () => parts.setting(parameters, "sort", COLUMNS, "id");
  let rows = PAGE_ROWS;

  const set = (name, value) => {
    parts.remember(parameters, name, value);
    rows = PAGE_ROWS;
    draw();
  };
  const sortBy = (key) => {
    parts.remember(parameters, "order", key === sortKey() && !parameters.has("order") ? "descending" : "");
    set("sort", key);
  };
  const search = el("input", {
    type: "search",
    "aria-label": "Search stations",
    placeholder: "Search names and remarks",
    value: parameters.get("search"),
    oninput: () => set("search", search.value),
  });
  const state = parts.choice("State", FILTERS, parts.setting(parameters, "state", FILTERS, ""), (value) => set("state", value));
  const showMore = () => {
    rows += 3 * PAGE_ROWS;
    draw();
  };
  const more = el("button", { onclick: showMore }, "Show more");

  function draw() {
    const text = search.value.trim().toLowerCase();
    const matching = [...network.stations.values()].filter(
      (station) =>
        (!state.value || station.state === state.value) &&
        `${station.id} ${remarks(station) ?? ""}`.toLowerCase().includes(text),
    );
    const order = parameters.has("order") ? "descending" : "ascending";
    const titles = Object.entries(COLUMNS).map(([key, column]) =>
      el(
        "th",
        { scope: "col", class: column.class, "aria-sort": key === sortKey() ? order : null },
        el("button", { onclick: () => sortBy(key) }, column.title),
      ),
    );
    const shown = sorted(matching, COLUMNS[sortKey()], order === "ascending" ? 1 : -1).slice(0, rows);
    show(head, titles);
    show(body, parts.tableRows(Object.values(COLUMNS), shown));
    show(total, `${format.count(matching.length)} of ${format.count(network.stations.size)} match`);
    more.hidden = matching.length <= rows;
  }

  watch(signal, draw);
  const table = el("div", { class: "card scroll" }, el("table", {}, el("thead", {}, head), body));
  return el("div", { class: "stack" }, el("div", { class: "row" }, el("h1", {}, "Stations"), search, state, total), table, more);
}

// The list of earthquakes.
import { byUrgency } from "../alarms.js";
import { el, show } from "../dom.js";
import * as format from "../format.js";
import { network, watch } from "../network.js";
import * as parts from "../parts.js";

const COLUMNS = [
  { title: "Origin", cell: (event) => el("a", { href: parts.eventUrl(event.id) }, format.dateTime(event.origin_time)) },
  { title: "Size", cell: (event) => el("strong", {}, format.markedMagnitude(event)) },
  { title: "Epicentre", class: "prose wide-only", cell: (event) => event.place ?? format.place(event) },
  { title: "Depth", class: "number wide-only", cell: (event) => format.fixed(event.depth_km, 0, " km") },
  { title: "Peak slip", class: "number wide-only", cell: (event) => format.length(event.slip?.peak_slip_m ?? null) },
  { title: "Stations", class: "number wide-only", cell: (event) => format.count(event.stations) },
  { title: "Status", cell: (event) => format.words(event.status) },
];

export function eventsView({ signal }) {
  const list = parts.card(null);
  watch(signal, () => {
    const events = network.ranked(byUrgency);
    const none = network.loaded ? "None so far. An earthquake appears here as soon as it is declared." : "Loading…";
    show(list, events.length ? parts.table(COLUMNS, events) : parts.empty(none));
  });
  return el("div", { class: "stack" }, el("h1", {}, "Earthquakes"), list);
}

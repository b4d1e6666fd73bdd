// The whole network on a map, with what needs attention beside it.
import { byUrgency } from "../alarms.js";
import { colour, el, show } from "../dom.js";
import * as format from "../format.js";
import { MapPanel } from "../map/map.js";
import * as symbols from "../map/symbols.js";
import { horizontalM, network, watch } from "../network.js";
import * as parts from "../parts.js";

const LISTED = 5;
const MOST_NAMED = 120;
const MARKED_FOR_MS = 24 * 3600e3;

const placed = () => [...network.stations.values()].filter(({ longitude }) => longitude !== null);

function recentEarthquakes() {
  const since = Date.parse(network.newestTime) - MARKED_FOR_MS;
  return network.earthquakes.filter(
    ({ status, origin_time }) => status === "active" || (status === "final" && Date.parse(origin_time) > since),
  );
}

function describe(station) {
  const sample = network.current(station.id);
  const motion = sample && `${format.length(horizontalM(sample))} horizontally, ${format.length(sample.up_m)} up`;
  return `${station.id}: ${[parts.STATES[station.state], station.reason, motion].filter(Boolean).join("; ")}`;
}

function paint(context, viewport, rem) {
  const points = symbols.visible(viewport, placed());
  const crowded = points.length > MOST_NAMED;
  const moving = points.map((point) => ({ ...point, sample: network.current(point.item.id) })).filter((p) => p.sample);
  const good = moving.filter(({ sample }) => sample.quality === "good");
  const scale = symbols.arrowScale(viewport, Math.max(0, ...good.map(({ sample }) => horizontalM(sample))));
  const arrow = ({ x, y, sample }) => {
    // A suspect sample may be off by kilometres, which would draw a line across the map.
    const pxPerM = Math.min(scale.pxPerM, (3 * scale.keyM * scale.pxPerM) / horizontalM(sample));
    return { x, y, right: sample.east_m * pxPerM, up: sample.north_m * pxPerM };
  };
  const suspect = moving.filter(({ sample }) => sample.quality !== "good");
  symbols.drawArrows(context, suspect.map(arrow), colour("degraded"), 1, true);
  symbols.drawArrows(context, good.map(arrow), colour("accent"), rem / (crowded ? 14 : 8));
  for (const state of Object.keys(parts.STATES)) {
    const radius = rem * (crowded && state === "ok" ? 0.15 : 0.28);
    symbols.drawStations(context, points.filter(({ item }) => item.state === state), state, radius);
  }
  if (!crowded) symbols.drawNames(context, points, (station) => station.id, rem);
  const epicentres = symbols.visible(viewport, recentEarthquakes());
  for (const { x, y } of epicentres) symbols.drawStar(context, x, y, rem);
  symbols.drawScales(context, viewport, scale, colour("accent"), rem);
  return [
    ...points.map(({ item, x, y }) => ({ x, y, text: () => describe(item), href: parts.stationUrl(item.id) })),
    ...epicentres.map(({ item, x, y }) => ({ x, y, text: () => format.markedMagnitude(item), href: parts.eventUrl(item.id) })),
  ];
}

function counts(stations) {
  const figures = Object.keys(parts.STATES).map((state) => [
    parts.stateLabel(state),
    el("a", { href: `#/stations?state=${state}` }, format.count(stations.filter((s) => s.state === state).length)),
  ]);
  const unplaced = stations.length - placed().length;
  return parts.card(
    `${format.count(stations.length)} ${stations.length === 1 ? "station" : "stations"}`,
    parts.definitions("figures", figures),
    unplaced > 0 && parts.empty(`${format.count(unplaced)} not on the map, as no position is known yet.`),
  );
}

function earthquakes() {
  const columns = [
    { title: "Size", cell: (event) => el("a", { href: parts.eventUrl(event.id) }, format.markedMagnitude(event)) },
    { title: "Origin", cell: (event) => format.dateTime(event.origin_time) },
  ];
  const events = network.ranked(byUrgency).filter(({ status }) => status !== "withdrawn").slice(0, 3);
  return parts.card("Earthquakes", events.length ? parts.table(columns, events) : parts.empty("None so far."));
}

function largest(stations) {
  const columns = [
    { title: "Station", cell: (sample) => parts.stationLink(sample.station) },
    { title: "Horizontal", class: "number", cell: (sample) => format.length(horizontalM(sample)) },
    { title: "Up", class: "number", cell: (sample) => format.length(sample.up_m) },
  ];
  const samples = stations.map(({ id }) => network.current(id)).filter((sample) => sample?.quality === "good");
  const top = samples.sort((a, b) => horizontalM(b) - horizontalM(a)).slice(0, LISTED);
  return parts.card("Largest displacements", top.length ? parts.table(columns, top) : parts.empty("No current data."));
}

function troubled(stations) {
  const columns = [
    { title: "Station", cell: (station) => parts.stationLink(station.id) },
    { title: "Why", class: "prose", cell: (station) => [parts.stateLabel(station.state), `: ${station.reason}`] },
  ];
  const unwell = ["down", "degraded", "waiting"].flatMap((state) => stations.filter((s) => s.state === state));
  const remarks = [...(network.health?.problems ?? []), ...(network.health?.warnings ?? [])];
  const more = el("a", { href: "#/stations?sort=state" }, `All ${format.count(unwell.length)}`);
  return parts.card(
    "Needs attention",
    remarks.map((text) => parts.notice(format.sentence(text))),
    unwell.length > 0 && parts.table(columns, unwell.slice(0, LISTED)),
    unwell.length + remarks.length === 0 && parts.empty("Nothing."),
    unwell.length > LISTED && more,
  );
}

export function overview({ signal }) {
  const map = new MapPanel(signal, "Map of stations and their displacements", paint);
  const side = el("aside", { class: "stack" });
  map.key.append(
    ...Object.keys(parts.STATES).map(parts.stateLabel),
    el("span", { class: "swatch wide-only", style: "--swatch: var(--accent)" }, "Displacement"),
  );
  watch(signal, () => {
    if (!network.loaded) return;
    const stations = [...network.stations.values()];
    map.frame([...placed(), ...network.earthquakes.filter(({ status }) => status === "active")]);
    show(side, counts(stations), earthquakes(), largest(stations), troubled(stations));
  });
  return el("div", { class: "overview" }, map.element, side);
}

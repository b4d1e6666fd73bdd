// One earthquake: its size as it grew, its waveforms, its offsets and slip, and its files.
import { download, explain, get, path } from "../api.js";
import { Chart } from "../charts.js";
import { el, show } from "../dom.js";
import { sinceOrigin } from "../duty.js";
import * as format from "../format.js";
import { MapPanel } from "../map/map.js";
import { network, watch } from "../network.js";
import * as parts from "../parts.js";
import { repeat } from "../timing.js";
import { magnitudeChart, waveformChart } from "./event-charts.js";
import { FORECAST_FILES, forecastCard } from "./forecast.js";
import { mapKey, paintEvent, placesToShow, planeChart, readSlip } from "./slip.js";
import { withdrawal } from "./withdrawal.js";

const COMPONENTS = { east: "East", north: "North", up: "Up" };
const ARROWS = { horizontal: "Horizontal offsets", vertical: "Vertical offsets" };
const FILES = {
  "event.xml": "QuakeML",
  "offsets.csv": "Offsets (CSV)",
  "slip.geojson": "Slip (GeoJSON)",
  "slip.fsp": "Slip (FSP)",
  "magnitude.png": "Magnitude figure",
  "waveforms.png": "Waveform figure",
  "slip.png": "Slip figure",
  ...FORECAST_FILES,
};
const LISTED = 8;

const READINGS = [
  { title: "Station", cell: (reading) => parts.stationLink(reading.station) },
  { title: "Distance", class: "number", cell: (reading) => format.fixed(reading.distance_km, 0, " km") },
  { title: "Peak", class: "number wide-only", cell: (reading) => format.length(reading.pgd_m) },
  ...Object.values(COMPONENTS).map((title, i) => ({
    title,
    class: "number",
    cell: (reading) => format.length(reading.offset_m?.[i] ?? null),
  })),
];
const LEFT_OUT = [READINGS[0], { title: "Why", class: "prose", cell: (reading) => reading.left_out }];

function headline(event) {
  const sigma = event.magnitude_sigma !== null && el("small", {}, ` ± ${format.fixed(event.magnitude_sigma, 1)}`);
  return [
    parts.exerciseBadge(event),
    el("h1", {}, format.magnitude(event), sigma),
    event.place && el("strong", {}, event.place),
    el("span", {}, format.dateTime(event.origin_time)),
    el("span", { class: "since", role: "timer" }, `${sinceOrigin(event)} ago`),
    el("span", {}, `${format.place(event)}, ${format.fixed(event.depth_km, 0)} km deep`),
    el("span", { class: "badge" }, `${format.words(event.status)}, update ${event.update}`),
  ];
}

const stands = (event) => ["active", "final"].includes(event?.status);

function remarks(event, problem, withdrawing) {
  return [
    event?.exercise && parts.notice("This is an exercise, not a real earthquake."),
    withdrawing && stands(event) && parts.notice("The withdrawal waits for the analyst. It has not been sent yet."),
    ...(stands(event) ? (event.warnings ?? []) : []).map((text) => parts.notice(format.sentence(text))),
    problem && parts.notice(format.words(problem)),
    event?.status === "withdrawn" && parts.notice("This event was withdrawn."),
    event?.merged_into && parts.notice("This event goes on as ", el("a", { href: parts.eventUrl(event.merged_into) }, event.merged_into)),
  ].filter(Boolean);
}

function figures(event, slip) {
  const afterS = (time) => (Date.parse(time) - Date.parse(event.origin_time)) / 1000;
  const sigma = event.epicentre_sigma_km === null ? "" : ` ± ${format.fixed(event.epicentre_sigma_km, 0, " km")}`;
  const angles = slip && ["strike", "dip", "rake"].map((name) => format.fixed(slip.summary[`${name}_deg`], 0, "°"));
  return parts.definitions("figures", [
    ["Declared after", format.fixed(afterS(event.declared_time), 0, " s")],
    ["Stations", format.count(event.stations)],
    ["Located by", event.origin_source === "gnss" ? `GNSS${sigma}` : "Outside origin"],
    ["Outside magnitude", Number.isFinite(event.outside_magnitude) ? format.fixed(event.outside_magnitude, 1) : null],
    ["Peak slip", format.length(event.slip?.peak_slip_m ?? null)],
    ["Variance reduction", format.percent(event.slip?.variance_reduction ?? null)],
    ["Strike, dip, rake", angles?.join(" ") ?? "–"],
  ]);
}

function stationTables(readings) {
  const [used, leftOut] = [readings.filter((r) => !r.left_out), readings.filter((r) => r.left_out)];
  return [
    parts.card("Nearest stations", parts.table(READINGS, used.slice(0, LISTED))),
    leftOut.length > 0 && parts.card(`Left out: ${leftOut.length}`, parts.table(LEFT_OUT, leftOut.slice(0, 50))),
  ];
}

async function fetchEvent(id, known) {
  const [{ updates }, detail, { files }] = await Promise.all(
    ["updates", "detail", "files"].map((part) => get(path("events", id, part))),
  );
  const slipOf = (list) => JSON.stringify(list?.at(-1).slip);
  let slip = slipOf(updates) === slipOf(known?.updates) ? known.slip : null;
  if (!slip && files.includes("slip.geojson")) slip = readSlip(await get(path("events", id, "files", "slip.geojson")));
  return { updates, detail, files, slip };
}

export function eventView({ id, parameters, signal }) {
  let [known, problem, refusal, withdrawing] = [null, null, null, false];
  const newest = () => {
    const [fetched, live] = [known?.updates.at(-1), network.events.get(id)];
    return live?.update > fetched?.update ? live : fetched;
  };
  const option = (name, label, options) =>
    parts.choice(label, options, parts.setting(parameters, name, options, Object.keys(options)[0]), (value) => {
      parts.remember(parameters, name, value);
      drawEvidence();
    });
  const [component, arrows] = [option("component", "Component", COMPONENTS), option("arrows", "Arrows", ARROWS)];
  const map = new MapPanel(signal, "Map of offsets and slip", (...canvas) =>
    paintEvent(...canvas, { event: newest(), readings: known.detail.stations, slip: known.slip, vertical: arrows.value === "vertical" }),
  );
  const magnitude = new Chart(signal, "Magnitude against time");
  const waveforms = new Chart(signal, "Waveforms by distance", "tall");
  const plane = new Chart(signal, "Slip on the fault plane");
  const forecast = forecastCard(signal);
  const planeCard = parts.card("Slip on the fault", plane.element);
  const [head, notices, numbers, tables, files] = ["row", "stack", "card", "stack", "row"].map((name) => el("div", { class: name }));
  files.addEventListener("click", async ({ target: { value } }) => {
    const name = `${newest().exercise ? "EXERCISE-" : ""}${id}-${value}`;
    if (value) refusal = await download(path("events", id, "files", value), name).catch(explain);
  });

  const withdraw = withdrawal(newest, () => (withdrawing = true));
  const waveformTitle = el("div", { class: "row" }, el("h2", {}, "Waveforms by distance"), el("span", { class: "push" }, component));
  const content = el(
    "div",
    { class: "stack" },
    el(
      "div",
      { class: "top" },
      map.element,
      el("div", { class: "stack" }, numbers, parts.card(null, magnitude.element), parts.card(null, waveformTitle, waveforms.element)),
    ),
    forecast.element,
    el("div", { class: "lower" }, el("div", { class: "stack" }, planeCard, parts.card("Downloads", files)), tables),
  );

  function drawSummary() {
    const [event, lines] = [newest(), remarks(newest(), problem ?? refusal, withdrawing)];
    show(notices, lines);
    notices.hidden = !lines.length;
    content.hidden = arrows.hidden = !event;
    withdraw.button.hidden = !stands(event);
    withdrawing &&= stands(event);
    if (!event) return;
    show(head, headline(event));
    forecast.draw(event);
    show(numbers, figures(event, known.slip));
  }

  function drawEvidence() {
    const { updates, detail, slip } = known;
    drawSummary();
    show(map.key, mapKey(detail.stations, slip));
    map.frame(placesToShow(newest(), detail.stations, slip));
    show(tables, stationTables(detail.stations));
    show(files, known.files.map((name) => el("button", { value: name }, `↓ ${FILES[name] ?? name}`)));
    planeCard.hidden = !slip;
    if (slip) plane.draw(...planeChart(slip));
    magnitude.draw(...magnitudeChart(updates));
    if (detail.waveforms.length) waveforms.draw(...waveformChart(detail.waveforms, component.value));
  }

  repeat(signal, 2000, async () => {
    // A forecast may come after the last detail.
    const last = known?.updates.at(-1);
    const settled = last?.status !== "active" && known?.detail.event.status === last?.status && last === newest();
    if (known && settled && !problem) return;
    try {
      known = await fetchEvent(id, known);
      problem = null;
    } catch (error) {
      problem = explain(error);
      return;
    }
    drawEvidence();
  });
  watch(signal, drawSummary);

  const title = el("div", { class: "row" }, head, el("span", { class: "row push" }, arrows, withdraw.button));
  return el("div", { class: "event stack" }, title, notices, content, withdraw.dialog);
}

// One station: its traces, its sky, and why it is down if it is.
import { download, explain, get, path } from "../api.js";
import { Chart } from "../charts.js";
import { el, show } from "../dom.js";
import * as format from "../format.js";
import { network, watch } from "../network.js";
import * as parts from "../parts.js";
import { pause, repeat } from "../timing.js";
import { skyPlot } from "./sky.js";
import { displacementChart, Traces, velocityChart } from "./traces.js";

const SPANS = { 120: "Last 2 minutes", 600: "Last 10 minutes", 1800: "Last 30 minutes" };
const FORMATS = { csv: "CSV", mseed: "miniSEED" };

function figures(status, sample) {
  const component = (name) => [
    format.length(sample?.[`${name}_m`] ?? null),
    sample && el("small", { class: "muted" }, `± ${format.length(sample[`sigma_${name}_m`])}`),
  ];
  return parts.definitions("figures", [
    ["East", component("east")],
    ["North", component("north")],
    ["Up", component("up")],
    ["Satellites", String(sample?.satellites ?? status.satellites)],
    ["Latency", format.duration(status.latency_s)],
    ["Complete", format.percent(status.completeness)],
  ]);
}

function links(ids) {
  return ids.length ? ids.flatMap((id) => [", ", parts.stationLink(id)]).slice(1) : null;
}

function facts(status, sample) {
  const errors = Object.entries(status.errors).filter(([, number]) => number > 0);
  return parts.definitions("facts", [
    ["Position", status.longitude === null ? null : format.place(status, 5)],
    ["Position from", status.position_source],
    ["Antenna", status.antenna || null],
    ["Stream", status.source || null],
    ["Last epoch", format.dateTime(status.last_epoch)],
    ["Method", sample?.method],
    ["Anchor", sample && format.dateTime(sample.anchor)],
    ["Held until", status.held_until && format.dateTime(status.held_until)],
    ["Flags", sample?.flags.join(", ").replaceAll("_", " ") || null],
    ["Orbits", status.orbits],
    ["Corrections", status.corrections],
    ["Correction age", format.fixed(status.correction_age_s, 0, " s")],
    ["Corrected by", status.network && (links(status.network.references) ?? `No one: ${status.network.reason}`)],
    ["Set aside", status.network && links(status.network.left)],
    ["Worker", status.worker || null],
    ...errors.map(([name, number]) => [format.words(name), format.count(number)]),
  ]);
}

export function stationView({ id, parameters, signal }) {
  const span = parts.setting(parameters, "span", SPANS, "600");
  const traces = new Traces(signal, id, Number(span));
  const displacement = new Chart(signal, "East, north and up displacement against time", "tall");
  const velocity = new Chart(signal, "Velocity against time");
  const [state, notices, now, sky, details] = ["row", "stack", "card", "", ""].map((name) => el("div", { class: name }));
  let [satellites, problem, refusal] = [[], null, null];

  const chooseSpan = parts.choice("Time span", SPANS, span, (value) => {
    parts.remember(parameters, "span", value);
    traces.setSpan(Number(value));
  });
  const save = async (kind) => {
    const start = traces.series()[0]?.time;
    const query = new URLSearchParams({ format: kind, ...(start && { start }) });
    refusal = await download(`${path("stations", id, "displacement")}?${query}`, `${id}.${kind}`).catch(explain);
  };
  const downloads = Object.entries(FORMATS).map(([kind, name]) => el("button", { onclick: () => save(kind) }, `↓ ${name}`));
  const caption = "Shading is one sigma. Crosses mark suspect samples. Times are UTC.";
  const columns = el(
    "div",
    { class: "columns" },
    el(
      "div",
      { class: "stack" },
      parts.card("Displacement", displacement.element, el("p", { class: "muted" }, caption)),
      parts.card("Velocity", velocity.element),
    ),
    el("div", { class: "stack" }, parts.card("Sky (filled satellites are used)", sky), parts.card("Details", details)),
  );

  function draw() {
    const status = network.stations.get(id);
    const unknown = network.loaded && !status && "There is no station of this name.";
    const words = [unknown, problem, refusal, status?.reason, ...(status?.warnings ?? [])].filter(Boolean);
    show(notices, words.map((text) => parts.notice(text[0].toUpperCase() + text.slice(1))));
    notices.hidden = !words.length;
    now.hidden = columns.hidden = !status;
    if (!status) return;
    const sample = network.current(id);
    show(state, parts.stateLabel(status.state));
    show(now, figures(status, sample));
    show(sky, skyPlot(satellites));
    show(details, facts(status, sample));
  }

  repeat(signal, 3000, async () => {
    while (!network.loaded) await pause(200);
    if (!network.stations.has(id)) return;
    satellites = (await get(path("stations", id)).catch(() => ({ sky: [] }))).sky;
  });
  repeat(signal, 500, async () => {
    const status = network.stations.get(id);
    if (!status) return;
    problem = await traces.fill(status.last_sample).catch(explain);
    if (!traces.changed) return;
    traces.changed = false;
    const series = traces.series();
    await Promise.all([displacement.draw(...displacementChart(series)), velocity.draw(...velocityChart(series))]);
  });
  watch(signal, draw);

  const tools = el("div", { class: "row push" }, chooseSpan, downloads);
  return el("div", { class: "stack" }, el("div", { class: "row" }, el("h1", {}, id), state, tools), notices, now, columns);
}

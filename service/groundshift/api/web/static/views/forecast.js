// An event's tsunami forecast: the highest points, and their sea level against time.
import { get, path } from "../api.js";
import { axis, Chart, plain } from "../charts.js";
import { el, show } from "../dom.js";
import * as format from "../format.js";
import * as parts from "../parts.js";

export const FORECAST_FILES = {
  "points.csv": "Tsunami points (CSV)",
  "sea_level.csv": "Sea level (CSV)",
  "source.nc": "Tsunami source (netCDF)",
  "source.tt3": "Tsunami source (GeoClaw)",
  "tsunami.png": "Tsunami figure",
};
// Okabe and Ito's colours, which stay apart for the colour-blind.
const LINES = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442"];

function columns(event) {
  const at = (afterS) =>
    afterS === null
      ? format.duration(NaN)
      : `${new Date(Date.parse(event.origin_time) + 1000 * afterS).toISOString().slice(11, 16)} (+${format.fixed(afterS / 60, 0, " min")})`;
  const range = (p) => (p.peak_low_m === null ? format.length(null) : `${format.length(p.peak_low_m)} to ${format.length(p.peak_high_m)}`);
  return [
    { title: "Point", class: "prose", cell: (p) => p.point },
    { title: "Peak", class: "number", cell: (p) => format.length(p.peak_m) },
    { title: "Range", class: "number", cell: range },
    { title: "Arrives, UTC", class: "number", cell: (p) => at(p.arrival_s) },
    { title: "Peaks, UTC", class: "number wide-only", cell: (p) => at(p.peak_s) },
    { title: "Note", class: "prose", cell: (p) => p.note ?? "" },
  ];
}

function words(event) {
  const { forecast } = event;
  if (forecast.reason) return [parts.empty(format.sentence(`no forecast: ${forecast.reason}`))];
  const newer = JSON.stringify(forecast.slip) !== JSON.stringify(event.slip);
  const basis = [
    `From the slip model of Mw ${format.fixed(forecast.slip.magnitude, 2)}, at ${format.clock(forecast.issued)} UTC, for ${forecast.hours} h.`,
    `At the source the sea rises by up to ${format.length(forecast.source_rise_m)}, and falls by up to ${format.length(forecast.source_fall_m)}.`,
    forecast.point_count > forecast.points.length && `These are the highest of ${format.count(forecast.point_count)} points.`,
    newer && "A forecast from a newer slip model is under way.",
  ];
  return [
    el("p", {}, el("strong", {}, forecast.notice), " ", basis.filter(Boolean).join(" ")),
    ...forecast.warnings.map((text) => parts.notice(text)),
    forecast.points.length > 0 && parts.table(columns(event), forecast.points),
  ];
}

function seriesChart(full, points) {
  const traces = points.map(({ point }, index) => ({
    y: full.levels_m[point],
    dx: full.interval_s / 60,
    name: plain(point),
    mode: "lines",
    line: { color: LINES[index], width: 1.5 },
  }));
  const yaxis = axis("Sea level (m)", { hoverformat: ".2f" });
  return [traces, { xaxis: axis("Minutes after the origin"), yaxis, hovermode: "x", showlegend: true }];
}

/** Call `draw` with each update. The card is hidden while the event has no forecast. */
export function forecastCard(signal) {
  const [text, chart] = [el("div", { class: "stack" }), new Chart(signal, "Sea level against time")];
  const element = parts.card("Tsunami forecast", text, chart.element);
  element.classList.add("forecast");
  element.hidden = true;
  let charted = null;

  async function draw(event) {
    const forecast = ["active", "final"].includes(event?.status) && event.forecast;
    element.hidden = !forecast;
    if (!forecast) return;
    show(text, words(event));
    const points = forecast.points.filter((point) => point.peak_m !== null).slice(0, LINES.length);
    chart.element.hidden = !points.length;
    if (!points.length || charted === forecast.issued) return;
    charted = forecast.issued;
    try {
      const full = await get(path("events", event.id, "forecast"));
      if (charted === forecast.issued) chart.draw(...seriesChart(full, points));
    } catch {
      charted = null; // the next drawing tries again, and the view says what is wrong
    }
  }
  return { element, draw };
}

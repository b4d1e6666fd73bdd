// A station's recent samples: from REST at first and after each break, and from the feed between.
import { get, path } from "../api.js";
import { axis, band } from "../charts.js";
import { colour } from "../dom.js";
import { network } from "../network.js";
import { pause } from "../timing.js";

const COMPONENTS = { east: "#5cc8ff", north: "#c9a2ff", up: "#3ed6a0" };
const DASHES = { east: "solid", north: "dash", up: "dot" };
const RETRY_MS = 2000;
const MOST_POINTS = 3000;

export class Traces {
  #byTime = new Map();
  #wanted = true;
  changed = true;

  constructor(signal, id, spanS) {
    this.id = id;
    this.spanS = spanS;
    network.addEventListener("connected", () => (this.#wanted = true), { signal });
    network.addEventListener("samples", ({ detail }) => this.#add(detail.filter((s) => s.station === id)), { signal });
  }

  setSpan(spanS) {
    this.spanS = spanS;
    this.#wanted = this.changed = true;
  }

  /** Fetch the whole span, if some of it may have been missed. */
  async fill(newestTime) {
    if (!this.#wanted) return;
    this.#wanted = false;
    const start = newestTime ? new Date(Date.parse(newestTime) - 1000 * this.spanS).toISOString() : "";
    try {
      this.#add((await get(`${path("stations", this.id, "displacement")}${start && `?start=${start}`}`)).samples);
    } catch (error) {
      await pause(RETRY_MS);
      this.#wanted = true;
      throw error;
    }
  }

  #add(samples) {
    for (const sample of samples) this.#byTime.set(Date.parse(sample.time), sample);
    this.changed ||= samples.length > 0;
  }

  /** In order, with null where samples are missing, so that no line is drawn across a gap. */
  series() {
    const all = [...this.#byTime.keys()].sort((a, b) => a - b);
    const start = all.at(-1) - 1000 * this.spanS;
    for (const time of all) if (time < start) this.#byTime.delete(time);
    const times = all.filter((time) => time >= start);
    const steps = times.slice(1).map((time, i) => time - times[i]);
    const usualStep = steps.toSorted((a, b) => a - b)[steps.length >> 1];
    const every = Math.ceil(times.length / MOST_POINTS);
    return times.flatMap((time, i) => [
      ...(steps[i - 1] > 1.5 * usualStep ? [null] : []),
      ...((times.length - 1 - i) % every ? [] : [this.#byTime.get(time)]),
    ]);
  }
}

const centimetres = (series, key) => series.map((sample) => (Number.isFinite(sample?.[key]) ? 100 * sample[key] : null));

// Without a zone, Plotly shows a time as it is written.
const times = (series) => series.map((sample) => sample?.time.slice(0, -1) ?? null);

function timeAxis(x, more) {
  const ticks = { tickformat: "%H:%M:%S", tickangle: 0, nticks: innerWidth < 760 ? 4 : 8 };
  return axis("", { type: "date", range: [x[0], x.at(-1)], hoverformat: "%H:%M:%S UTC", ...ticks, ...more });
}

/** At least `least` either way, so that noise does not look like shaking. */
const atLeast = (least) => ({ autorangeoptions: { include: [-least, least] }, hoverformat: ".2f" });

export function displacementChart(series) {
  const x = times(series);
  const layout = { xaxis: timeAxis(x, { anchor: "y3" }), hovermode: "x" };
  const traces = Object.entries(COMPONENTS).flatMap(([name, shade], row) => {
    const [y, suffix] = [centimetres(series, `${name}_m`), row ? row + 1 : ""];
    const yaxis = `y${suffix}`;
    const title = `${name[0].toUpperCase()}${name.slice(1)} (cm)`;
    layout[`yaxis${suffix}`] = axis(title, { domain: [(2 - row) * 0.35, (2 - row) * 0.35 + 0.3], ...atLeast(3) });
    const suspect = y.map((value, i) => (series[i]?.quality === "suspect" ? value : null));
    return [
      band(x, y, centimetres(series, `sigma_${name}_m`), shade, { yaxis }),
      { x, y, yaxis, name, mode: "lines", line: { color: shade, width: 1.6 } },
      { x, y: suspect, yaxis, name: "suspect", mode: "markers", marker: { symbol: "x", size: 5, color: colour("degraded") } },
    ];
  });
  return [traces, layout];
}

export function velocityChart(series) {
  const traces = Object.entries(COMPONENTS).map(([name, color]) => ({
    x: times(series),
    y: centimetres(series, `${name}_m_s`),
    name,
    mode: "lines",
    line: { color, width: 1.3, dash: DASHES[name] },
  }));
  return [traces, { xaxis: timeAxis(times(series)), yaxis: axis("cm/s", atLeast(2)), hovermode: "x", showlegend: true }];
}

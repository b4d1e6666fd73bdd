// Magnitude against time, and waveforms by distance.
import { axis, band, plain } from "../charts.js";
import { colour } from "../dom.js";
import { roundDown, scaleLength } from "../format.js";

export function magnitudeChart(updates) {
  const originMs = Date.parse(updates.at(-1).origin_time);
  const x = updates.map((update) => (Date.parse(update.time) - originMs) / 1000);
  const preferred = updates.map((update) => update.magnitude);
  const line = (name, y, style) => ({ x, y, name, mode: "lines", line: style });
  const traces = [
    band(x, preferred, updates.map((update) => update.magnitude_sigma), colour("quake")),
    line("Preferred", preferred, { color: colour("quake"), width: 3.5 }),
    line("PGD", updates.map((u) => u.pgd_magnitude), { color: colour("accent"), width: 1.5, dash: "dash" }),
    line("Slip", updates.map((u) => u.slip?.magnitude ?? null), { color: colour("text"), width: 1.5, dash: "dot" }),
  ];
  const range = preferred.some(Number.isFinite) ? {} : { range: [5, 9] };
  const layout = {
    xaxis: axis("Seconds after the origin", { rangemode: "tozero" }),
    yaxis: axis("Magnitude", { hoverformat: ".2f", ...range }),
    hovermode: "x",
    showlegend: true,
  };
  return [traces, layout];
}

/** All traces share one scale, which a bar shows. `component` is east, north or up. */
export function waveformChart(waveforms, component) {
  const values = waveforms.map((waveform) => waveform[`${component}_m`]);
  const distancesKm = waveforms.map((waveform) => waveform.distance_km);
  const peakM = Math.max(0.05, ...values.map((trace) => Math.max(0, ...trace.map(Math.abs))));
  const [nearestKm, farthestKm] = [Math.min(...distancesKm), Math.max(...distancesKm)];
  const kmPerM = (0.16 * Math.max(10, farthestKm - nearestKm)) / peakM;
  const traces = waveforms.map((waveform, row) => ({
    x0: waveform.start_s,
    dx: waveform.interval_s,
    y: values[row].map((metres) => (metres === null ? null : waveform.distance_km + metres * kmPerM)),
    customdata: values[row],
    name: plain(waveform.station),
    mode: "lines",
    line: { color: colour("accent"), width: 1 },
    hovertemplate: "%{customdata:.3f} m at %{x:.0f} s",
  }));
  const barM = roundDown(peakM);
  const [foot, beside] = [farthestKm - barM * kmPerM, { xref: "paper", yref: "y" }];
  const layout = {
    xaxis: axis("Seconds after the origin"),
    yaxis: axis("Distance (km)", { zeroline: false }),
    shapes: [{ ...beside, type: "line", x0: 0.02, x1: 0.02, y0: foot, y1: farthestKm, line: { color: colour("text"), width: 3 } }],
    annotations: [
      {
        ...{ ...beside, x: 0.03, y: (foot + farthestKm) / 2, xanchor: "left", showarrow: false },
        text: scaleLength(barM),
        font: { color: colour("text") },
        bgcolor: colour("card"),
      },
    ],
  };
  return [traces, layout];
}

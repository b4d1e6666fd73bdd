// An earthquake's offsets and slip: on the map, and on the fault's own plane.
import { axis } from "../charts.js";
import { colour, el } from "../dom.js";
import * as format from "../format.js";
import * as symbols from "../map/symbols.js";

// From no slip to the peak. It rises steadily in lightness, so it reads without colour.
const RAMP = [[38, 34, 72], [104, 38, 118], [186, 58, 98], [240, 124, 52], [252, 222, 120]];
const RAMP_CSS = RAMP.map((rgb) => `rgb(${rgb})`);
const MOST_ARROWS = 300;

function shade(share) {
  const step = Math.min(Math.max(share, 0), 0.9999) * (RAMP.length - 1);
  const [low, high] = [RAMP[Math.floor(step)], RAMP[Math.floor(step) + 1]];
  return `rgb(${low.map((value, i) => Math.round(value + (high[i] - value) * (step % 1)))})`;
}

/** From the event's slip.geojson. */
export function readSlip({ slip, features }) {
  const of = (kind) => features.filter((feature) => feature.properties.kind === kind);
  const rings = ({ type, coordinates }) => (type === "Polygon" ? coordinates : coordinates.flat());
  return {
    summary: slip,
    patches: of("patch").map(({ properties, geometry }) => ({ ...properties, rings: rings(geometry) })),
    modelled: new Map(of("station").map(({ properties }) => [properties.station, properties.modelled_m])),
  };
}

const sizeM = (reading) => (reading.offset_m && !reading.left_out ? Math.hypot(...reading.offset_m.slice(0, 2)) : 0);

/** The epicentre, the fault, and the stations that moved most. */
export function placesToShow(event, readings, slip) {
  const largestM = Math.max(0, ...readings.map(sizeM));
  const telling = readings.filter((reading, rank) => rank < 12 || (largestM > 0 && sizeM(reading) > largestM / 10));
  return [event, ...telling, ...(slip?.patches ?? [])];
}

function drawPatches(context, viewport, { summary, patches }) {
  const steep = summary.dip_deg > 70; // seen from above, it is hardly more than a line
  context.lineJoin = "round";
  context.lineWidth = 6;
  for (const patch of patches.toSorted((a, b) => a.slip_m - b.slip_m)) {
    context.beginPath();
    for (const corner of patch.rings.flat()) context.lineTo(...viewport.toScreen(...corner));
    context.fillStyle = context.strokeStyle = shade(patch.slip_m / summary.peak_slip_m);
    context.globalAlpha = 0.45 + 0.5 * Math.min(1, (4 * patch.slip_m) / summary.peak_slip_m);
    context.fill();
    if (steep) context.stroke();
  }
  context.globalAlpha = 1;
}

function describe({ station, offset_m, left_out }) {
  if (left_out) return `${station}: left out, ${left_out}`;
  if (!offset_m) return `${station}: no offset yet`;
  return `${station}: ${["east", "north", "up"].map((name, i) => `${format.length(offset_m[i])} ${name}`).join(", ")}`;
}

export function paintEvent(context, viewport, rem, { event, readings, slip, vertical }) {
  if (slip) drawPatches(context, viewport, slip);
  const points = symbols.visible(viewport, readings);
  const shown = (offsetM) => (vertical ? [0, offsetM[2]] : offsetM.slice(0, 2));
  const settled = points.filter(({ item }) => item.offset_m && !item.left_out);
  const scale = symbols.arrowScale(viewport, Math.max(0, ...settled.map(({ item }) => Math.hypot(...shown(item.offset_m)))));
  const chosen = settled.filter((_, rank) => rank % Math.ceil(settled.length / MOST_ARROWS) === 0);
  const arrows = (offsetOf) =>
    chosen.filter(({ item }) => offsetOf(item)).map(({ item, x, y }) => {
      const [right, up] = shown(offsetOf(item)).map((metres) => metres * scale.pxPerM);
      return { x, y, right, up };
    });
  const width = rem / (chosen.length > 100 ? 10 : 5.5);
  symbols.drawArrows(context, arrows((reading) => reading.offset_m), colour("accent"), width);
  symbols.drawArrows(context, arrows((reading) => slip?.modelled.get(reading.station)), colour("text"), width / 2.6);
  const radius = rem * (points.length > 100 ? 0.12 : 0.2);
  symbols.drawStations(context, points.filter(({ item }) => !item.left_out), "ok", radius, colour("accent"));
  symbols.drawStations(context, points.filter(({ item }) => item.left_out), "down", radius);
  symbols.drawStar(context, ...viewport.toScreen(event.longitude, event.latitude), 0.9 * rem);
  symbols.drawScales(context, viewport, scale, colour("accent"), rem);
  return points.map(({ item, x, y }) => ({ x, y, text: () => describe(item) }));
}

export function mapKey(readings, slip) {
  const ramp = el("span", { class: "ramp", style: `background: linear-gradient(90deg, ${RAMP_CSS})` });
  return [
    el("span", { class: "swatch", style: "--swatch: var(--accent)" }, "Observed"),
    slip && el("span", { class: "swatch thin", style: "--swatch: var(--text)" }, "Modelled"),
    readings.some(({ left_out }) => left_out) && el("span", { class: "state down" }, "Left out"),
    slip && el("span", {}, "Slip 0", ramp, format.length(slip.summary.peak_slip_m)),
  ];
}

export function planeChart({ summary, patches }) {
  const [rows, columns] = ["row", "column"].map((key) => 1 + Math.max(...patches.map((patch) => patch[key])));
  const z = Array.from({ length: rows }, () => Array(columns).fill(null));
  for (const patch of patches) z[patch.row][patch.column] = patch.slip_m;
  const [dx, dy] = [summary.length_km / columns, summary.width_km / rows];
  const trace = {
    ...{ type: "heatmap", z, zmin: 0, zmax: summary.peak_slip_m, dx, dy, x0: dx / 2, y0: dy / 2 },
    colorscale: RAMP_CSS.map((css, i) => [i / (RAMP.length - 1), css]),
    colorbar: { title: { text: "m" }, thickness: 10, outlinewidth: 0 },
    hovertemplate: "%{z:.2f} m<extra></extra>",
  };
  const bare = { showgrid: false, zeroline: false };
  return [[trace], { xaxis: axis("Along strike (km)", bare), yaxis: axis("Down dip (km)", { ...bare, autorange: "reversed" }) }];
}

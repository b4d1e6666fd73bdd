// Where a station's satellites stand. Filled ones are in the solution.
import { svg } from "../dom.js";

const RADIUS = 120;

function position(azimuthDeg, elevationDeg) {
  const [reach, angle] = [RADIUS * (1 - elevationDeg / 90), (azimuthDeg * Math.PI) / 180];
  return [reach * Math.sin(angle), -reach * Math.cos(angle)].map((value) => Number(value.toFixed(1)));
}

/** Each name takes the first free side of its satellite. */
function names(satellites) {
  const dots = satellites.map(({ azimuth_deg, elevation_deg }) => position(azimuth_deg, elevation_deg));
  const taken = [];
  return dots.map(([dotX, dotY], index) => {
    const clear = (others, across, [x, y]) => others.every(([ox, oy]) => Math.abs(ox - x) > across || Math.abs(oy - y) > 8);
    const sides = [[0, 9], [0, -9], [14, 0], [-14, 0]].map(([right, down]) => [dotX + right, dotY + down]);
    const [x, y] = sides.find((side) => clear(dots, 12, side) && clear(taken, 19, side)) ?? sides[0];
    taken.push([x, y]);
    return svg("text", { x, y }, satellites[index].satellite);
  });
}

export function skyPlot(satellites) {
  const used = satellites.filter((satellite) => satellite.used).length;
  const label = `Sky plot: ${used} of ${satellites.length} satellites are used`;
  return svg(
    "svg",
    { class: "sky", viewBox: "-140 -140 280 280", role: "img", "aria-label": label },
    [1, 2, 3].map((third) => svg("circle", { class: "grid", r: (RADIUS * third) / 3 })),
    svg("path", { class: "grid", d: `M${-RADIUS} 0H${RADIUS}M0 ${-RADIUS}V${RADIUS}` }),
    [..."NESW"].map((name, quarter) => {
      const [x, y] = position(90 * quarter, -9);
      return svg("text", { x, y }, name);
    }),
    satellites.map(({ azimuth_deg, elevation_deg, used }) => {
      const [cx, cy] = position(azimuth_deg, elevation_deg);
      return svg("circle", { class: used ? "used" : "unused", cx, cy, r: 3.5 });
    }),
    names(satellites),
  );
}

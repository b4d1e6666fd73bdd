// Where a station's satellites stand. Filled ones are in the solution.
import { svg } from "../dom.js";

const RADIUS = 120;

function position(azimuthDeg, elevationDeg) {
  const [reach, angle] = [RADIUS * (1 - elevationDeg / 90), (azimuthDeg * Math.PI) / 180];
  return [reach * Math.sin(angle), -reach * Math.cos(angle)].map((value) => Number(value.toFixed(1)));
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
    satellites.flatMap(({ satellite, azimuth_deg, elevation_deg, used }) => {
      const [x, y] = position(azimuth_deg, elevation_deg);
      const dot = svg("circle", { class: used ? "used" : "unused", cx: x, cy: y, r: 3.5 });
      return [dot, svg("text", { x, y: y + 9 }, satellite)];
    }),
  );
}

// What is drawn on maps. Each state has a shape as well as a colour.
import { colour } from "../dom.js";
import { roundDown, scaleLength } from "../format.js";

const SHAPES = {
  ok(path, x, y, r) {
    path.moveTo(x + r, y);
    path.arc(x, y, r, 0, 2 * Math.PI);
  },
  degraded(path, x, y, r) {
    path.moveTo(x, y - 1.5 * r);
    path.lineTo(x + 1.4 * r, y + r);
    path.lineTo(x - 1.4 * r, y + r);
    path.closePath();
  },
  waiting(path, x, y, r) {
    path.rect(x - r, y - r, 2 * r, 2 * r);
  },
  down(path, x, y, r) {
    for (const side of [-1.2 * r, 1.2 * r]) {
      path.moveTo(x - side, y - 1.2 * r);
      path.lineTo(x + side, y + 1.2 * r);
    }
  },
};

/** The items that are on the map, each with its x and y. */
export function visible(viewport, items) {
  const placed = items.map((item) => {
    const [x, y] = viewport.toScreen(item.longitude, item.latitude);
    return { item, x, y };
  });
  return placed.filter(({ x, y }) => x > 0 && x < viewport.width && y > 0 && y < viewport.height);
}

export function drawStations(context, points, state, radius, shade = colour(state)) {
  const path = new Path2D();
  for (const { x, y } of points) SHAPES[state](path, x, y, radius);
  context.fillStyle = context.strokeStyle = shade;
  context.lineWidth = Math.max(1.5, radius / 2);
  if (state === "ok" || state === "degraded") context.fill(path);
  else context.stroke(path);
}

/** Names go to the right of their points, where there is room. */
export function drawNames(context, points, name, rem) {
  const taken = [];
  context.fillStyle = colour("muted");
  for (const { item, x, y } of points) {
    const text = name(item).slice(0, 16);
    const [left, right] = [x + 0.55 * rem, x + 0.55 * rem + context.measureText(text).width];
    const covers = (other) => Math.abs(other.y - y) < 0.8 * rem && other.x > left && other.x < right;
    if (points.some(covers) || taken.some((o) => Math.abs(o.y - y) < rem && o.left < right && o.right > left)) continue;
    taken.push({ left, right, y });
    context.fillText(text, left, y + 0.3 * rem);
  }
}

/** Arrows are { x, y, right, up }, in pixels. */
export function drawArrows(context, arrows, shade, widthPx, dashed = false) {
  const [shafts, heads] = [new Path2D(), new Path2D()];
  for (const { x, y, right, up } of arrows) {
    const length = Math.hypot(right, up);
    if (!(length > 3)) continue;
    const head = Math.min(length / 2, 4 + 2.5 * widthPx) / length;
    const [baseX, baseY] = [x + right * (1 - head), y - up * (1 - head)];
    shafts.moveTo(x, y);
    shafts.lineTo(baseX, baseY);
    heads.moveTo(x + right, y - up);
    heads.lineTo(baseX + 0.4 * head * up, baseY + 0.4 * head * right);
    heads.lineTo(baseX - 0.4 * head * up, baseY - 0.4 * head * right);
  }
  context.fillStyle = context.strokeStyle = shade;
  context.lineWidth = widthPx;
  context.setLineDash(dashed ? [3, 3] : []);
  context.stroke(shafts);
  context.setLineDash([]);
  context.fill(heads);
}

export function drawStar(context, x, y, radius) {
  context.beginPath();
  for (let corner = 0; corner < 10; corner++) {
    const [angle, reach] = [(corner * Math.PI) / 5, corner % 2 ? 0.42 * radius : radius];
    context.lineTo(x + reach * Math.sin(angle), y - reach * Math.cos(angle));
  }
  context.closePath();
  context.strokeStyle = colour("page");
  context.lineWidth = 4;
  context.stroke();
  context.fillStyle = colour("quake");
  context.fill();
}

/** A round length for the key, and pixels per metre. Noise stays small: the key is 10 cm or more. */
export function arrowScale(viewport, longestM) {
  const keyM = roundDown(Math.max(0.1, longestM));
  return { keyM, pxPerM: Math.min(viewport.width, viewport.height) / 11 / keyM };
}

/** The scales of arrows and of distance, in the lower right corner. */
export function drawScales(context, viewport, { keyM, pxPerM }, shade, rem) {
  const distanceKm = roundDown(6 * rem * viewport.kmPerPixel);
  const [arrowPx, barPx] = [keyM * pxPerM, distanceKm / viewport.kmPerPixel];
  const width = Math.max(arrowPx, barPx) + 5.2 * rem;
  const [left, top] = [viewport.width - width - 0.6 * rem, viewport.height - 4.8 * rem];
  context.fillStyle = `${colour("page")}e0`;
  context.beginPath();
  context.roundRect(left, top, width, 3.2 * rem, 0.4 * rem);
  context.fill();
  drawArrows(context, [{ x: left + 4.4 * rem, y: top + rem, right: arrowPx, up: 0 }], shade, rem / 8);
  context.fillStyle = colour("text");
  context.fillText(scaleLength(keyM), left + 0.6 * rem, top + 1.3 * rem);
  context.fillText(`${distanceKm} km`, left + 0.6 * rem, top + 2.55 * rem);
  context.fillStyle = colour("muted");
  context.fillRect(left + 4.4 * rem, top + 2.2 * rem, barPx, 3);
}

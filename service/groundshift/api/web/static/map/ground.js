// Land, coasts, borders and the graticule.
import { colour } from "../dom.js";
import { degrees, roundDown, wrap } from "../format.js";
import { northing } from "./viewport.js";

const RETRY_MS = 3000;

function outline(shapes) {
  const path = new Path2D();
  for (const shape of shapes) {
    path.moveTo(shape[0], northing(shape[1]));
    for (let i = 2; i < shape.length; i += 2) path.lineTo(shape[i], northing(shape[i + 1]));
  }
  return path;
}

/** Whole degrees with a margin, so that small moves need no new request. */
function widened({ west, south, east, north }) {
  const margin = Math.max(east - west, north - south) / 5;
  return {
    west: Math.floor(west - margin),
    south: Math.max(-90, Math.floor(south - margin)),
    east: Math.ceil(east + margin),
    north: Math.min(90, Math.ceil(north + margin)),
  };
}

export class Ground {
  #box = null;
  #paths = null;
  #fetching = false;

  constructor(onLoad) {
    this.onLoad = onLoad;
  }

  async #fetchFor(view) {
    const [held, wanted] = [this.#box, widened(view)];
    const covers = held && held.west <= view.west && held.east >= view.east && held.south <= view.south && held.north >= view.north;
    if (this.#fetching || (covers && held.east - held.west < 1.5 * (wanted.east - wanted.west))) return;
    this.#fetching = true;
    let delayMs = 0;
    try {
      const { land, lakes, borders } = await (await fetch(`static/coast?${new URLSearchParams(wanted)}`)).json();
      this.#paths = { land: outline(land), lakes: outline(lakes), borders: outline(borders) };
      this.#box = wanted;
    } catch {
      delayMs = RETRY_MS;
    }
    setTimeout(() => {
      this.#fetching = false;
      this.onLoad();
    }, delayMs);
  }

  draw(context, viewport, rem) {
    this.#fetchFor(viewport.box);
    if (this.#paths) this.#drawShapes(context, viewport);
    drawGraticule(context, viewport, rem);
  }

  #drawShapes(context, viewport) {
    const { scale } = viewport;
    const { west, south, east, north } = this.#box;
    context.save();
    context.translate(viewport.width / 2, viewport.height / 2);
    context.scale(scale, -scale);
    context.translate(-viewport.longitude, -viewport.y);
    context.beginPath();
    context.rect(west, northing(south), east - west, northing(north) - northing(south));
    context.clip(); // outside their box the shapes are cut short
    context.lineJoin = "round";
    context.strokeStyle = colour("coast");
    // Filling after stroking hides the seams where a continent is cut at 180 degrees.
    context.lineWidth = 2 / scale;
    context.stroke(this.#paths.land);
    context.fillStyle = colour("land");
    context.fill(this.#paths.land);
    context.fillStyle = colour("sea");
    context.fill(this.#paths.lakes);
    context.lineWidth = 0.7 / scale;
    context.stroke(this.#paths.borders);
    context.restore();
  }
}

function drawGraticule(context, viewport, rem) {
  const { west, south, east, north } = viewport.box;
  const rough = (14 * rem) / viewport.scale;
  const step = rough > 20 ? 30 : roundDown(rough);
  const digits = Math.max(0, -Math.floor(Math.log10(step)));
  context.strokeStyle = `${colour("coast")}30`;
  context.fillStyle = colour("muted");
  context.lineWidth = 1;
  context.beginPath();
  for (let longitude = Math.ceil(west / step) * step; longitude < east; longitude += step) {
    const [x] = viewport.toScreen(longitude, 0);
    context.moveTo(x, 0);
    context.lineTo(x, viewport.height);
    context.fillText(degrees(wrap(longitude), "EW", digits), x + 4, viewport.height - 5);
  }
  for (let latitude = Math.ceil(south / step) * step; latitude < Math.min(north, 85); latitude += step) {
    const [, y] = viewport.toScreen(0, latitude);
    context.moveTo(0, y);
    context.lineTo(viewport.width, y);
    if (y > 4 * rem && y < viewport.height - 2 * rem) context.fillText(degrees(latitude, "NS", digits), 5, y - 4);
  }
  context.stroke();
}

// Which part of the world a map shows. Mercator keeps directions true, as arrows need.
import { wrap } from "../format.js";

const RADIAN = Math.PI / 180;
const KM_PER_DEGREE = 111.2;
const MOST_PX_PER_DEGREE = 200000;
const LIMIT = 85;

const clamp = (value, lowest, highest) => Math.min(Math.max(value, lowest), highest);

/** Mercator's northing, in degrees of longitude. */
export const northing = (latitude) => Math.asinh(Math.tan(clamp(latitude, -LIMIT, LIMIT) * RADIAN)) / RADIAN;
const latitudeAt = (y) => Math.atan(Math.sinh(y * RADIAN)) / RADIAN;

export class Viewport {
  longitude = 0;
  y = 20;
  scale = 3; // pixels per degree of longitude
  width = 0;
  height = 0;

  toScreen(longitude, latitude) {
    return [
      this.width / 2 + wrap(longitude - this.longitude) * this.scale,
      this.height / 2 - (northing(latitude) - this.y) * this.scale,
    ];
  }

  get box() {
    const [across, up] = [this.width / 2 / this.scale, this.height / 2 / this.scale];
    const [south, north] = [latitudeAt(this.y - up), latitudeAt(this.y + up)];
    return { west: this.longitude - across, south, east: this.longitude + across, north };
  }

  get kmPerPixel() {
    return (KM_PER_DEGREE * Math.cos(latitudeAt(this.y) * RADIAN)) / this.scale;
  }

  pan(rightPx, downPx) {
    this.longitude = wrap(this.longitude - rightPx / this.scale);
    this.y = clamp(this.y + downPx / this.scale, -180, 180);
  }

  zoom(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.scale = clamp(this.scale * factor, this.width / 360, MOST_PX_PER_DEGREE);
    this.pan(x - this.width / 2, y - this.height / 2);
  }

  /** Show all the places. The map is cut at the widest gap between them, wherever that is. */
  fit(places) {
    if (!places.length) return this.zoom(0);
    const longitudes = places.map((place) => wrap(place.longitude)).sort((a, b) => a - b);
    const gaps = longitudes.map((longitude, i) => longitude - (i ? longitudes[i - 1] : longitudes.at(-1) - 360));
    const widest = gaps.indexOf(Math.max(...gaps));
    const across = 360 - gaps[widest];
    const ys = places.map((place) => northing(place.latitude));
    const [low, high] = [Math.min(...ys), Math.max(...ys)];
    this.longitude = wrap(longitudes[widest] + across / 2);
    this.y = (low + high) / 2;
    this.scale = 0.8 * Math.min(this.width / Math.max(across, 0.5), this.height / Math.max(high - low, 0.5));
    this.zoom(1);
  }
}

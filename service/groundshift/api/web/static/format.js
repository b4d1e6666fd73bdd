// Numbers and times in words. An unknown value is a dash, never a zero.

const UNKNOWN = "–";

export function fixed(value, digits, unit = "") {
  if (!Number.isFinite(value)) return UNKNOWN;
  return value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−") + unit;
}

export function length(metres) {
  return Math.abs(metres) >= 1 ? fixed(metres, 2, " m") : fixed(metres === null ? NaN : metres * 100, 1, " cm");
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return UNKNOWN;
  if (Math.abs(seconds) < 1) return fixed(seconds * 1000, 0, " ms");
  if (seconds < 120) return fixed(seconds, 0, " s");
  if (seconds < 7200) return fixed(seconds / 60, 0, " min");
  return seconds < 172800 ? fixed(seconds / 3600, 0, " h") : fixed(seconds / 86400, 0, " days");
}

export const percent = (share) => fixed(share === null ? NaN : share * 100, 1, " %");
export const clock = (time) => (time ? time.slice(11, 19) : UNKNOWN);
export const dateTime = (time) => (time ? `${time.slice(0, 10)} ${clock(time)} UTC` : UNKNOWN);
export const count = (number) => number.toLocaleString("en");
export const words = (key) => key.charAt(0).toUpperCase() + key.slice(1).replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");

/** Longitude into -180 to 180. */
export const wrap = (degrees) => degrees - 360 * Math.round(degrees / 360);

export function degrees(value, hemispheres, digits) {
  return `${Math.abs(value).toFixed(digits)}°${hemispheres[value < 0 ? 1 : 0]}`;
}

export function place({ longitude, latitude }, digits = 2) {
  if (!Number.isFinite(longitude)) return UNKNOWN;
  return `${degrees(latitude, "NS", digits)} ${degrees(wrap(longitude), "EW", digits)}`;
}

export function magnitude(event) {
  if (event.magnitude !== null) return `${event.magnitude_type} ${fixed(event.magnitude, 1)}`;
  return Number.isFinite(event.outside_magnitude) ? `M ${fixed(event.outside_magnitude, 1)} (outside)` : "No magnitude";
}

/** For lists and maps, which have no room for a badge. */
export const markedMagnitude = (event) => `${event.exercise ? "EXERCISE " : ""}${magnitude(event)}`;

/** A running clock: minutes and seconds for the first hours. */
export function elapsed(seconds) {
  if (!(seconds < 7200)) return duration(seconds);
  const whole = Math.max(0, Math.floor(seconds));
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** The largest 1, 2 or 5 times a power of ten that is at most `limit`. */
export function roundDown(limit) {
  const decade = 10 ** Math.floor(Math.log10(limit));
  return Number(([5, 2, 1].find((step) => step * decade <= limit * 1.000001) * decade).toPrecision(1));
}

export const scaleLength = (metres) => (metres >= 1 ? `${metres} m` : `${Number((metres * 100).toPrecision(1))} cm`);

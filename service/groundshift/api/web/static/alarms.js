// Which earthquakes ring until someone acknowledges them. Each browser decides for itself, so that
// nobody silences another's desk, and keeps that through a reload and across its tabs.
import { network } from "./network.js";

const KEY = "groundshift-alarms";
// An acknowledged earthquake rings again once it has grown by this: some six times the moment.
const GROWTH = 0.5;
// One that ended while the page was closed or cut off still rings, if it is no older than this.
const MISSED_MS = 24 * 3600e3;
const KEPT_MS = 7 * MISSED_MS;

/** What alarms go by. Ours comes late, and an agency's first is low for a great earthquake. */
export function size(event) {
  const known = [event.magnitude, event.outside_magnitude].filter(Number.isFinite);
  return known.length ? Math.max(...known) : null;
}

/** Real before exercises, then the largest, then the newest. */
export function byUrgency(a, b) {
  return (
    Boolean(a.exercise) - Boolean(b.exercise) ||
    (size(b) ?? 0) - (size(a) ?? 0) ||
    Date.parse(b.origin_time) - Date.parse(a.origin_time)
  );
}

class Alarms extends EventTarget {
  // since: when this browser first watched. raised: id -> { event, size, ringing, at }.
  #state = { magnitude: null, since: null, raised: {} };

  start() {
    this.#load();
    addEventListener("storage", ({ key }) => key === KEY && this.#load());
    // Not on "change": a browser slows the timers of a hidden tab to one a minute.
    network.addEventListener("news", () => this.#review());
  }

  /** This browser's choice, or else the service's. Infinity is off. */
  get magnitude() {
    const chosen = this.#state.magnitude;
    return chosen === "off" ? Infinity : (chosen ?? network.health?.alarm_magnitude ?? null);
  }

  get chosenMagnitude() {
    return this.#state.magnitude;
  }

  /** A number, "off", or null for the service's. */
  choose(magnitude) {
    this.#state.magnitude = magnitude;
    this.#save();
    this.#review();
  }

  /** The newest known update of each event that rings. */
  get ringing() {
    const raised = Object.values(this.#state.raised).filter(({ ringing }) => ringing);
    return raised.map(({ event }) => network.events.get(event.id) ?? event).sort(byUrgency);
  }

  acknowledge(id) {
    const raised = this.#state.raised[id];
    if (!raised) return;
    raised.size = Math.max(raised.size ?? 0, size(network.events.get(id) ?? raised.event) ?? 0);
    raised.ringing = false;
    this.#save();
  }

  #review() {
    if (!network.health) return;
    if (this.#state.since === null) {
      this.#state.since = network.nowMs;
      this.#save();
    }
    for (const event of network.events.values()) {
      if (!this.#isDue(event)) continue;
      this.#state.raised[event.id] = { event, size: size(event), ringing: true, at: network.nowMs };
      this.#save();
      this.dispatchEvent(new CustomEvent("raised", { detail: event }));
    }
  }

  #isDue(event) {
    const [raised, magnitude] = [this.#state.raised[event.id], size(event)];
    const missed = Date.parse(event.issued) > Math.max(this.#state.since, network.nowMs - MISSED_MS);
    if (!(event.status === "active" || (event.status === "final" && missed))) return false;
    // A test origin on still ground has no size, and is there to try the alarm.
    const test = event.exercise && event.origin_source === "outside" && magnitude === null;
    const large = test ? this.magnitude < Infinity : magnitude !== null && magnitude >= this.magnitude;
    return large && (!raised || (!raised.ringing && magnitude >= raised.size + GROWTH));
  }

  #load() {
    try {
      const stored = JSON.parse(localStorage.getItem(KEY));
      if (Object.values(stored.raised).every(({ event }) => event.id)) this.#state = { ...this.#state, ...stored };
    } catch {
      // Nothing is stored, or storage is forbidden. An active event then rings again at each visit.
    }
    this.dispatchEvent(new Event("change"));
  }

  #save() {
    const kept = ([, { ringing, at }]) => ringing || !(at < network.nowMs - KEPT_MS);
    this.#state.raised = Object.fromEntries(Object.entries(this.#state.raised).filter(kept));
    try {
      localStorage.setItem(KEY, JSON.stringify(this.#state));
    } catch {
      // As above.
    }
    this.dispatchEvent(new Event("change"));
  }
}

export const alarms = new Alarms();

// What the page knows of the network, kept up to date from REST and the feed.
//
// It sends "change" at most four times a second, "samples" for each frame of the feed, "news"
// as soon as an earthquake or the service's health may have changed, and "connected" whenever the
// feed opens, which is when a view should fetch what it missed.
import { explain, get, path, subprotocols } from "./api.js";
import { duration } from "./format.js";
import { repeat } from "./timing.js";

const STATUS_EVERY_MS = 3000;
// A dead analyst's lease runs for 5 s, so with these it shows within 10 s.
const HEALTH_EVERY_MS = 1500;
const HEALTH_TIMEOUT_MS = 7000;
const LATE_S = 10;
const RECORDING_MS = 600e3; // data this far from the wall clock are a replay, not a backlog
const REOPEN_AFTER_S = 20;
const MOST_EVENTS = 200;

const nowS = () => performance.now() / 1000;

class Network extends EventTarget {
  stations = new Map(); // id -> status
  samples = new Map(); // id -> the newest sample, and when it came
  events = new Map(); // id -> the newest update
  loaded = false;
  newestTime = null;
  health = null; // the reply of /v1/health

  #healthProblem = null;
  #healthAtMs = 0;
  #socket = null;
  #problem = null;
  #eventsWanted = true;
  #heardS = nowS();
  #openedS = 0;
  #intervalS = 1;
  #latencyS = 0;
  #changed = false;

  start() {
    repeat(null, STATUS_EVERY_MS, () => this.#poll());
    repeat(null, HEALTH_EVERY_MS, () => this.#pollHealth());
    let beat = 0;
    setInterval(() => {
      if (this.#changed || beat++ % 4 === 0) this.dispatchEvent(new Event("change"));
      this.#changed = false;
    }, 250);
  }

  /** Why the service cannot be asked, or null. */
  get offline() {
    return this.#problem ?? this.#healthProblem;
  }

  /** The service's wall clock, since this machine's may be wrong. */
  get nowMs() {
    return this.health ? Date.parse(this.health.time) + performance.now() - this.#healthAtMs : Date.now();
  }

  /** What an event's age is counted by: the wall clock, or the data's own time in a replay. */
  get clockMs() {
    const dataMs = Date.parse(this.newestTime) + (nowS() - this.#heardS) * 1000;
    return Math.abs(dataMs - this.nowMs) > RECORDING_MS ? dataMs : this.nowMs;
  }

  /** Null while all is fresh; otherwise a word and a sentence on what is wrong. */
  get staleness() {
    const silentS = nowS() - this.#heardS;
    const age = this.newestTime ? ` The newest data came ${duration(Math.max(1, silentS))} ago.` : "";
    if (this.offline) return ["Offline", `Not live: ${this.offline}. Trying again.${age}`];
    if (this.#socket?.readyState !== WebSocket.OPEN) {
      return ["Connecting", silentS > 3 ? `Not live: the feed is not connected. Trying again.${age}` : ""];
    }
    if (silentS > LATE_S + 2 * this.#intervalS) return ["Stale", `Not live: no station is sending data.${age}`];
    if (this.#latencyS > LATE_S) return ["Late", `Data arrive about ${duration(this.#latencyS)} late.`];
    return null;
  }

  /** A station's newest sample, unless it is too old to stand for the present. */
  current(id) {
    const entry = this.samples.get(id);
    const intervalS = this.stations.get(id)?.interval_s ?? 1;
    return entry && nowS() - entry.heardS < LATE_S + 2 * intervalS ? entry.sample : null;
  }

  /** Newest first. A merged event lives on as another. */
  get earthquakes() {
    const events = [...this.events.values()].filter((event) => event.status !== "merged");
    return events.sort((a, b) => Date.parse(b.origin_time) - Date.parse(a.origin_time));
  }

  /** Those that run, largest first, and then the rest, newest first. */
  ranked(byUrgency) {
    const events = this.earthquakes;
    const running = events.filter(({ status }) => status === "active").sort(byUrgency);
    return [...running, ...events.filter(({ status }) => status !== "active")];
  }

  async #poll() {
    try {
      const { stations } = await get(path("stations"));
      this.#takeStatuses(stations);
      this.#problem = null;
      this.#keepFeedOpen(stations);
      await this.#fetchEvents();
      this.loaded = true;
    } catch (error) {
      this.#problem = explain(error);
    }
    this.#changed = true;
  }

  async #pollHealth() {
    try {
      this.health = await get(`${path("health")}?strict=false`, HEALTH_TIMEOUT_MS);
      this.#healthAtMs = performance.now();
      this.#healthProblem = null;
      this.dispatchEvent(new Event("news"));
    } catch (error) {
      this.#healthProblem = explain(error);
    }
    this.#changed = true;
  }

  async #fetchEvents() {
    if (!this.#eventsWanted) return;
    this.#eventsWanted = false;
    try {
      const known = [...this.events.keys()];
      const { events } = await get(path("events"));
      const listed = new Set(events.map((event) => event.id));
      for (const id of known) if (!listed.has(id)) this.events.delete(id);
      events.forEach((event) => this.#takeEvent(event));
      this.dispatchEvent(new Event("news"));
    } catch (error) {
      this.#eventsWanted = true;
      throw error;
    }
  }

  #takeStatuses(stations) {
    this.stations = new Map(stations.map((station) => [station.id, station]));
    for (const id of this.samples.keys()) if (!this.stations.has(id)) this.samples.delete(id);
    const flowing = stations.filter(({ state }) => state === "ok" || state === "degraded");
    const sorted = (key) => flowing.map((station) => station[key]).filter(Number.isFinite).sort((a, b) => a - b);
    const latencies = sorted("latency_s");
    this.#latencyS = latencies[latencies.length >> 1] ?? 0;
    this.#intervalS = sorted("interval_s")[0] ?? this.#intervalS;
  }

  /** A connection can die without closing. It shows as silence while stations are well. */
  #keepFeedOpen(stations) {
    const silentS = nowS() - Math.max(this.#heardS, this.#openedS);
    const dead = silentS > REOPEN_AFTER_S + 2 * this.#intervalS && stations.some(({ state }) => state === "ok");
    if (this.#socket && !dead) return;
    this.#socket?.close();
    const url = new URL(path("feed"), location.href);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = new WebSocket(url, subprotocols());
    this.#socket = socket;
    this.#openedS = nowS();
    socket.onmessage = ({ data }) => this.#takeFrame(JSON.parse(data));
    socket.onopen = () => {
      this.#eventsWanted = true;
      this.#fetchEvents().catch(() => {}); // the next poll tries again, and says why not
      this.dispatchEvent(new Event("connected"));
    };
    socket.onclose = () => {
      if (this.#socket === socket) this.#socket = null;
      this.#changed = true;
    };
  }

  #takeFrame(frame) {
    if (frame.type === "event") {
      this.#takeEvent(frame.event);
      this.dispatchEvent(new Event("news"));
    }
    if (frame.type === "samples" && frame.samples.length) {
      const heardS = (this.#heardS = nowS());
      for (const sample of frame.samples) this.samples.set(sample.station, { sample, heardS });
      this.newestTime = frame.samples.at(-1).time;
      this.dispatchEvent(new CustomEvent("samples", { detail: frame.samples }));
    }
    this.#changed = true;
  }

  #takeEvent(event) {
    if (event.update < this.events.get(event.id)?.update) return;
    this.events.set(event.id, event);
    if (this.events.size > MOST_EVENTS) {
      const kept = this.earthquakes.slice(0, MOST_EVENTS / 2);
      this.events = new Map(kept.map((each) => [each.id, each]));
    }
  }
}

export const network = new Network();

/** Call `draw` now, and at each change until the view ends. */
export function watch(signal, draw) {
  network.addEventListener("change", draw, { signal });
  draw();
}

export const horizontalM = (sample) => (sample ? Math.hypot(sample.east_m, sample.north_m) : null);

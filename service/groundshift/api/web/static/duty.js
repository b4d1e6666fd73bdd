// What the duty officer sees on every view: the bars of running earthquakes, and the alarm's settings.
import { alarms, byUrgency } from "./alarms.js";
import { el, show } from "./dom.js";
import * as format from "./format.js";
import { network } from "./network.js";
import { eventUrl, exerciseBadge } from "./parts.js";
import * as siren from "./siren.js";

const MOST_BARS = 3;
const MAGNITUDES = [5, 5.5, 6, 6.5, 7, 7.5, 8];
const NOTIFICATIONS = {
  granted: "Notifications are on.",
  default: "Notifications are off.",
  denied: "Notifications are blocked in this browser's settings for the site.",
  unavailable: "Notifications need https, or an address on this machine.",
};
// A service that restarts is blind for a moment, which should wake nobody.
const BLIND_FOR_MS = 30e3;

const byId = (id) => document.getElementById(id);
let blindSince = null;

export const sinceOrigin = (event) => format.elapsed((network.clockMs - Date.parse(event.origin_time)) / 1000);

export function heading(event) {
  const ended = { withdrawn: ", withdrawn", merged: ", merged" }[event.status] ?? "";
  const known = event.magnitude !== null || Number.isFinite(event.outside_magnitude);
  return `Earthquake${known ? ` ${format.magnitude(event)}` : ""}${ended}`;
}

export const title = (event) => `${event.exercise ? "EXERCISE: " : ""}${heading(event)}`;

function bar(event, ringing) {
  return el(
    "div",
    { class: ["bar", ringing && "ringing", event.exercise && "exercise"].filter(Boolean).join(" ") },
    el(
      "a",
      { class: "alarm", href: eventUrl(event.id) },
      exerciseBadge(event),
      el("strong", {}, heading(event)),
      el("span", {}, event.place ?? format.place(event, 1)),
      el("span", { class: "wide-only" }, `${format.clock(event.origin_time)} UTC`),
      // Hidden from screen readers, which would read it out every second.
      el("span", { class: "since", "aria-hidden": "true" }, `${sinceOrigin(event)} ago`),
      el("span", { class: "wide-only" }, "Details →"),
    ),
    ringing && el("button", { value: event.id }, "Acknowledge"),
  );
}

/** Gives the event that matters most, if any rings or runs. */
export function drawBars() {
  const ringing = alarms.ringing;
  const rings = new Set(ringing.map(({ id }) => id));
  const active = network.earthquakes.filter(({ id, status }) => status === "active" && !rings.has(id));
  const elsewhere = active.filter(({ id }) => location.hash.split("?")[0] !== eventUrl(id));
  const listed = [...ringing, ...elsewhere].sort(byUrgency);
  // One that rings is never crowded out by acknowledged ones, or it could not be silenced.
  const shown = listed.filter((event, index) => index < MOST_BARS || event === ringing[0]);
  const more = listed.length - shown.length;
  show(
    byId("alarms"),
    shown.map((event) => bar(event, rings.has(event.id))),
    more > 0 && el("a", { class: "more", href: "#/events" }, `${more} more`),
  );
  drawButton();
  return [...ringing, ...active].sort(byUrgency)[0];
}

function drawButton() {
  const [magnitude, button] = [alarms.magnitude, byId("alarm-settings")];
  const mute = magnitude === Infinity || siren.soundIsBlocked();
  const from = Number.isFinite(magnitude) ? `Alarm from M ${format.fixed(magnitude, 1)}` : "Alarm";
  show(button, magnitude === Infinity ? "Alarm off" : mute ? "Click to allow the alarm's sound" : from);
  button.classList.toggle("mute", mute);
  show(byId("notification-state"), NOTIFICATIONS[siren.notificationRight()]);
  byId("allow-notifications").hidden = siren.notificationRight() !== "default";
}

function openSettings() {
  const usual = `The service's: ${format.fixed(network.health?.alarm_magnitude, 1)}`;
  const options = [["", usual], ...MAGNITUDES.map((each) => [each, format.fixed(each, 1)]), ["off", "Never"]];
  show(byId("alarm-magnitude"), options.map(([value, words]) => el("option", { value }, words)));
  byId("alarm-magnitude").value = alarms.chosenMagnitude ?? "";
  byId("alarm-dialog").showModal();
}

/** Once for each spell, since silence from a blind service sounds like a quiet night. */
function tellOfBlindness() {
  const problem = network.offline ?? network.health?.problems[0];
  if (!problem) blindSince = null;
  else if ((blindSince ??= performance.now()) + BLIND_FOR_MS < performance.now()) {
    blindSince = Infinity;
    if (alarms.magnitude === Infinity) return;
    if (!siren.soundIsBlocked()) siren.soundOnce();
    siren.notify("Groundshift could miss an earthquake", format.sentence(problem), "blind");
  }
}

export function startDuty(redraw) {
  byId("alarms").onclick = ({ target }) => target.value && alarms.acknowledge(target.value);
  byId("alarm-settings").onclick = openSettings;
  byId("alarm-magnitude").onchange = ({ target: { value } }) => alarms.choose(value === "off" ? value : Number(value) || null);
  byId("allow-notifications").onclick = siren.askToNotify;
  byId("try-alarm").onclick = () => {
    siren.soundOnce();
    siren.notify("Test of the Groundshift alarm", "There is no earthquake.", "test");
  };
  alarms.addEventListener("raised", ({ detail: event }) => {
    const body = `${event.place ?? format.place(event, 1)}, at ${format.clock(event.origin_time)} UTC`;
    siren.notify(title(event), body, event.id, eventUrl(event.id));
  });
  alarms.addEventListener("change", () => {
    siren.setSiren(alarms.ringing.length > 0);
    redraw();
  });
  network.addEventListener("change", tellOfBlindness);
  alarms.start();
}

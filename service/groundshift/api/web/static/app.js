// Picks the view for the URL, and keeps the header true.
import { el, show } from "./dom.js";
import * as format from "./format.js";
import { network, watch } from "./network.js";
import { empty, eventUrl } from "./parts.js";
import { eventView } from "./views/event.js";
import { eventsView } from "./views/events.js";
import { overview } from "./views/overview.js";
import { stationView } from "./views/station.js";
import { stationsView } from "./views/stations.js";

const VIEWS = {
  "": { title: "Map", all: overview },
  stations: { title: "Stations", all: stationsView, one: stationView },
  events: { title: "Earthquakes", all: eventsView, one: eventView },
};
const MOST_ALARMS = 3;

const main = document.querySelector("main");
let leaving = new AbortController();
let title = "";

function parse(hash) {
  const [route, query] = hash.split("?");
  const [, section = "", id = ""] = route.split("/");
  try {
    return { section, id: decodeURIComponent(id), parameters: new URLSearchParams(query) };
  } catch {
    return { section: null };
  }
}

/** A view is a function of { id, parameters, signal } that gives an element. */
function navigate() {
  const { section, id, parameters } = parse(location.hash);
  const views = Object.hasOwn(VIEWS, section) ? VIEWS[section] : { title: "Not found" };
  const view = (id ? views.one : views.all) ?? (() => empty("There is no such view."));
  leaving.abort();
  leaving = new AbortController();
  main.replaceChildren(view({ id, parameters, signal: leaving.signal }));
  main.scrollTop = 0;
  title = id || views.title;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${section}` ? "page" : null;
  }
  drawHeader();
}

function alarm(event) {
  return el(
    "a",
    { class: "alarm", href: eventUrl(event.id) },
    el("strong", {}, event.magnitude === null ? "Earthquake" : `Earthquake ${format.magnitude(event)}`),
    el("span", {}, `${format.clock(event.origin_time)} UTC`),
    el("span", { class: "wide-only" }, format.place(event, 1)),
    el("span", { class: "wide-only" }, "Details →"),
  );
}

function drawHeader() {
  const [word, sentence] = network.staleness ?? ["Live", ""];
  const banner = document.getElementById("stale");
  show(document.getElementById("link"), word);
  show(banner, sentence);
  banner.hidden = !sentence;
  document.body.toggleAttribute("data-stale", Boolean(sentence));

  const time = network.newestTime;
  const now = time ? [el("span", { class: "muted" }, `${time.slice(0, 10)} `), `${format.clock(time)} UTC`] : [];
  show(document.getElementById("clock"), now);

  const active = network.earthquakes.filter((event) => event.status === "active");
  const elsewhere = active.filter((event) => !location.hash.startsWith(eventUrl(event.id)));
  show(document.getElementById("alarms"), elsewhere.slice(0, MOST_ALARMS).map(alarm));
  const urgent = sentence ? word : active.length && `Earthquake, ${format.magnitude(active[0])}`;
  document.title = [urgent, title, "Groundshift"].filter(Boolean).join(" · ");
}

addEventListener("hashchange", () => {
  navigate();
  main.focus();
});
navigate();
watch(undefined, drawHeader);
network.start();

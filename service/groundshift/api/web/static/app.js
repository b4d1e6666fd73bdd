// Picks the view for the URL, and keeps the header true.
import { el, show } from "./dom.js";
import * as duty from "./duty.js";
import * as format from "./format.js";
import { network, watch } from "./network.js";
import { empty } from "./parts.js";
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
const MOST_PROBLEMS = 3;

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

function drawHeader() {
  const [word, sentence] = network.staleness ?? ["Live", ""];
  const banner = document.getElementById("stale");
  const problems = network.offline ? [] : (network.health?.problems ?? []);
  const link = document.getElementById("link");
  show(link, word === "Live" && problems.length ? "Fault" : word);
  link.title = network.health?.warnings.map(format.sentence).join(" ") ?? "";
  link.classList.toggle("fault", problems.length > 0);
  const faults = document.getElementById("problems");
  show(faults, problems.slice(0, MOST_PROBLEMS).map((text) => el("p", {}, format.sentence(text))));
  faults.hidden = !problems.length;
  document.getElementById("drill").hidden = !network.health?.exercise;
  show(banner, sentence);
  banner.hidden = !sentence;
  document.body.toggleAttribute("data-stale", Boolean(sentence));

  const time = network.newestTime;
  const now = time ? [el("span", { class: "muted" }, `${time.slice(0, 10)} `), `${format.clock(time)} UTC`] : [];
  show(document.getElementById("clock"), now);

  const first = duty.drawBars();
  const urgent = [first && duty.title(first), (sentence || problems.length) && link.textContent];
  document.title = [...urgent, title, network.health?.exercise ? "Groundshift EXERCISE" : "Groundshift"].filter(Boolean).join(" · ");
}

addEventListener("hashchange", () => {
  navigate();
  main.focus();
});
navigate();
duty.startDuty(drawHeader);
watch(undefined, drawHeader);
network.start();

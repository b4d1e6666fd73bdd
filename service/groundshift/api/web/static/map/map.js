// A map on two canvases: the ground, drawn when the view moves, and the data above it.
import { el, remPx } from "../dom.js";
import { Ground } from "./ground.js";
import { Viewport } from "./viewport.js";

const KEY_STEP_PX = 60;
const CLICK_PX = 6;
const REACH_PX = 16;
const ZOOM_STEP = 1.6;

export class MapPanel {
  viewport = new Viewport();
  #places = null;
  #targets = [];
  #pointers = new Map();
  #draggedPx = 0;
  #steered = false;
  #moved = true;
  #frame = 0;

  /** `paint(context, viewport, rem)` draws the data, and gives targets { x, y, text(), href }. */
  constructor(signal, label, paint) {
    this.signal = signal;
    this.paint = paint;
    this.ground = new Ground(() => this.#move());
    this.below = el("canvas");
    const help = `${label}. Arrow keys move it, plus and minus zoom, and 0 shows all.`;
    this.above = el("canvas", { tabindex: 0, role: "application", "aria-label": help });
    this.tip = el("div", { class: "tip", hidden: "" });
    this.key = el("div", { class: "key row" });
    const button = (text, name, onclick) => el("button", { "aria-label": name, title: name, onclick }, text);
    const controls = el(
      "div",
      { class: "controls" },
      button("+", "Zoom in", () => this.#steer((view) => view.zoom(ZOOM_STEP))),
      button("−", "Zoom out", () => this.#steer((view) => view.zoom(1 / ZOOM_STEP))),
      button("Fit", "Show all", () => this.#showAll()),
    );
    this.element = el("div", { class: "map" }, this.below, this.above, this.key, controls, this.tip);
    this.#listen();
    const observer = new ResizeObserver(() => this.#move());
    observer.observe(this.element);
    signal.addEventListener("abort", () => observer.disconnect());
  }

  /** Keep these places in view, until the user moves the map. */
  frame(places) {
    this.#places = places;
    this.redraw();
  }

  redraw() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (!this.signal.aborted && this.#places && this.element.clientWidth) this.#draw();
    });
  }

  #draw() {
    const { viewport } = this;
    const rem = remPx();
    const before = JSON.stringify(viewport);
    viewport.width = this.element.clientWidth;
    viewport.height = this.element.clientHeight;
    if (!this.#steered) viewport.fit(this.#places);
    if (this.#moved || before !== JSON.stringify(viewport)) {
      this.ground.draw(this.#cleared(this.below, rem), viewport, rem);
    }
    this.#moved = false;
    this.#targets = this.paint(this.#cleared(this.above, rem), viewport, rem);
  }

  #cleared(canvas, rem) {
    const [width, height] = [this.viewport.width, this.viewport.height].map((px) => Math.round(px * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `${0.8 * rem}px ${getComputedStyle(canvas).fontFamily}`;
    return context;
  }

  #move() {
    this.#moved = true;
    this.redraw();
  }

  #steer(change) {
    change(this.viewport);
    this.#steered = true;
    this.tip.hidden = true;
    this.#move();
  }

  #showAll() {
    this.#steered = false;
    this.#move();
  }

  #listen() {
    const on = (name, listener) => this.above.addEventListener(name, listener, { passive: false });
    on("keydown", (press) => this.#onKey(press));
    on("wheel", (turn) => {
      turn.preventDefault();
      this.#steer((view) => view.zoom(turn.deltaY < 0 ? 1.2 : 1 / 1.2, turn.offsetX, turn.offsetY));
    });
    on("pointerdown", ({ pointerId, offsetX, offsetY }) => {
      this.above.setPointerCapture(pointerId);
      this.#pointers.set(pointerId, [offsetX, offsetY]);
      this.#draggedPx = 0;
    });
    on("pointermove", (pointer) => (this.#pointers.has(pointer.pointerId) ? this.#drag(pointer) : this.#hover(pointer)));
    on("lostpointercapture", ({ pointerId }) => this.#pointers.delete(pointerId));
    on("pointerleave", () => (this.tip.hidden = true));
    on("click", (pointer) => {
      const href = this.#draggedPx < CLICK_PX && this.#targetAt(pointer)?.href;
      if (href) location.hash = href;
    });
  }

  #onKey(press) {
    const pan = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[press.key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[press.key];
    if (press.ctrlKey || press.metaKey || press.altKey) return;
    if (pan) this.#steer((view) => view.pan(pan[0] * KEY_STEP_PX, pan[1] * KEY_STEP_PX));
    else if (factor) this.#steer((view) => view.zoom(factor));
    else if (press.key === "0") this.#showAll();
    else return;
    press.preventDefault();
  }

  /** One pointer pans; a second one pinches. */
  #drag({ pointerId, offsetX: x, offsetY: y }) {
    const [oldX, oldY] = this.#pointers.get(pointerId);
    const other = [...this.#pointers].find(([id]) => id !== pointerId)?.[1];
    this.#pointers.set(pointerId, [x, y]);
    this.#draggedPx += Math.hypot(x - oldX, y - oldY);
    if (this.#draggedPx < CLICK_PX) return;
    const apart = (...point) => Math.max(1, Math.hypot(point[0] - other[0], point[1] - other[1]));
    this.#steer((view) => (other ? view.zoom(apart(x, y) / apart(oldX, oldY), ...other) : view.pan(x - oldX, y - oldY)));
  }

  #targetAt({ offsetX, offsetY }) {
    const distance = ({ x, y }) => Math.hypot(x - offsetX, y - offsetY);
    return this.#targets.filter((target) => distance(target) < REACH_PX).sort((a, b) => distance(a) - distance(b))[0];
  }

  #hover(pointer) {
    const target = this.#targetAt(pointer);
    this.tip.hidden = !target;
    this.above.style.cursor = target?.href ? "pointer" : "";
    if (!target) return;
    this.tip.textContent = target.text();
    const left = Math.min(target.x + 12, this.viewport.width - this.tip.offsetWidth - 4);
    const top = Math.min(target.y + 12, this.viewport.height - this.tip.offsetHeight - 4);
    Object.assign(this.tip.style, { left: `${left}px`, top: `${top}px` });
  }
}

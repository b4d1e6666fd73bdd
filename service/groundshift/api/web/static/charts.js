// Charts, drawn by Plotly. The library is large, so it is fetched when the first one is needed.
import { colour, el, remPx } from "./dom.js";

let loading = null;

function library() {
  loading ??= new Promise((resolve) => {
    const failed = () => {
      loading = null; // the next drawing tries again
      resolve(null);
    };
    const script = el("script", { src: "static/plotly.min.js", onload: () => resolve(window.Plotly), onerror: failed });
    document.head.append(script);
  });
  return loading;
}

/** Plotly reads some HTML in its labels. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 8, font: { size: 0.9 * remPx() } },
    ticklabelstandoff: 4,
    gridcolor: colour("line"),
    zerolinecolor: colour("coast"),
    automargin: true,
    fixedrange: true,
    ...more,
  };
}

/** A trace that shades `values` plus and minus `sigmas`. Null makes a gap. */
export function band(x, values, sigmas, shade, more = {}) {
  const outline = { x: [], y: [] };
  let run = [];
  for (let index = 0; index <= x.length; index++) {
    if (Number.isFinite(values[index]) && Number.isFinite(sigmas[index])) run.push(index);
    else if (run.length) {
      const back = run.toReversed();
      outline.x.push(...run.map((i) => x[i]), ...back.map((i) => x[i]), null);
      outline.y.push(...run.map((i) => values[i] + sigmas[i]), ...back.map((i) => values[i] - sigmas[i]), null);
      run = [];
    }
  }
  return { ...outline, fill: "toself", fillcolor: `${shade}33`, mode: "none", hoverinfo: "skip", showlegend: false, ...more };
}

export class Chart {
  #wanted = null;
  #drawing = false;

  constructor(signal, label, size = "") {
    this.signal = signal;
    this.element = el("div", { class: `chart ${size}`, role: "img", "aria-label": label });
    const observer = new ResizeObserver(() => this.last && this.draw(...this.last));
    observer.observe(this.element);
    signal.addEventListener("abort", () => {
      observer.disconnect();
      if (!this.#drawing) window.Plotly?.purge(this.element);
    });
  }

  /** Drawings that come faster than they can be made are skipped, except the last. */
  async draw(traces, layout) {
    this.#wanted = this.last = [traces, layout];
    if (this.#drawing) return;
    this.#drawing = true;
    try {
      const plotly = await library();
      while (plotly && this.#wanted && this.element.clientWidth && !this.signal.aborted) {
        const [data, own] = this.#wanted;
        this.#wanted = null;
        await plotly.react(this.element, data, { ...this.#layout(), ...own }, { displayModeBar: false });
      }
      if (this.signal.aborted) plotly?.purge(this.element);
    } finally {
      this.#drawing = false;
    }
  }

  #layout() {
    const rem = remPx();
    return {
      width: this.element.clientWidth,
      height: this.element.clientHeight,
      margin: { l: 4.6 * rem, r: rem, t: 0.5 * rem, b: 2 * rem },
      font: { family: getComputedStyle(this.element).fontFamily, size: 0.87 * rem, color: colour("muted") },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      hoverlabel: { bgcolor: colour("raised"), font: { color: colour("text") } },
      dragmode: false,
      showlegend: false,
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    };
  }
}

// A time plot in SVG, whose samples can be read by pointer or with the arrow keys.

import { html, svg } from "./dom.js";
import { clock } from "./format.js";

const margin = { top: 8, right: 6, bottom: 18, left: 40 };

// runs splits samples at those without a value, so that a gap is drawn as one.
function runs(samples, valueOf) {
  const all = [[]];
  for (const sample of samples) {
    if (valueOf(sample) == null) all.push([]);
    else all.at(-1).push(sample);
  }
  return all.filter((run) => run.length > 0);
}

// Canvas maps times and values to pixels, and makes shapes from them.
class Canvas {
  constructor(width, height, view, top) {
    const [innerWidth, innerHeight] = [width - margin.left - margin.right, height - margin.top - margin.bottom];
    this.left = margin.left;
    this.right = width - margin.right;
    this.x = (time) => this.right - (innerWidth * (view.end - time)) / view.span;
    this.y = (value) => margin.top + innerHeight * (1 - Math.min(value / top, 1));
  }

  points(run, valueOf) {
    return run.map((sample) => `${this.x(sample.time).toFixed(1)} ${this.y(valueOf(sample)).toFixed(1)}`).join("L");
  }

  line(samples, valueOf, attributes) {
    const d = runs(samples, valueOf).map((run) => `M${this.points(run, valueOf)}`).join("");
    return svg("path", { d, ...attributes });
  }

  area(samples, lowOf, highOf, attributes) {
    const outline = (run) => `M${this.points(run, highOf)}L${this.points(run.toReversed(), lowOf)}Z`;
    return svg("path", { d: runs(samples, highOf).map(outline).join(""), ...attributes });
  }

  rule(value, kind) {
    return svg("path", { d: `M${margin.left} ${Math.round(this.y(value)) + 0.5}H${this.right}`, class: kind });
  }

  label(value, text, kind = "") {
    return svg("text", { x: margin.left - 6, y: this.y(value) + 4, "text-anchor": "end", class: kind }, text);
  }
}

function timeAxis(canvas, view, height) {
  const seconds = view.span / 1000;
  const ticks = canvas.right > 500 ? [1, 0.75, 0.5, 0.25, 0] : [1, 0.5, 0];
  return ticks.map((part) => {
    const ago = part * seconds;
    const text = ago === 0 ? "now" : ago % 60 === 0 || ago > 120 ? `−${ago / 60} min` : `−${ago} s`;
    const anchor = part === 1 ? "start" : part === 0 ? "end" : "middle";
    return svg("text", { x: canvas.x(view.end - ago * 1000), y: height - 3, "text-anchor": anchor }, text);
  });
}

export class Plot {
  #picture = svg("svg", { "aria-hidden": "true" });
  #tip = html("div", { class: "tip", role: "status", hidden: "" });
  #content;
  #canvas;
  #cursor = null; // the time of the sample being read

  node = html("div", { class: "plot", tabindex: 0, role: "group" }, this.#picture, this.#tip);

  constructor() {
    this.node.addEventListener("pointermove", (event) => this.#point(event));
    this.node.addEventListener("pointerdown", (event) => this.#point(event));
    this.node.addEventListener("keydown", (event) => this.#step(event));
    this.node.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && this.#read(null));
    this.node.addEventListener("blur", () => this.#read(null));
    new ResizeObserver(() => this.#draw()).observe(this.node);
  }

  // show takes {label, view: {end, span}, samples, top, shapes(canvas), describe(sample)}.
  show(content) {
    this.#content = content;
    this.node.setAttribute("aria-label", `${content.label}. Arrow keys read earlier values.`);
    this.#draw();
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.node;
    if (!this.#content || width === 0) return;
    const { view, samples, top, shapes, describe } = this.#content;
    const canvas = (this.#canvas = new Canvas(width, height, view, top));
    this.#picture.replaceChildren(canvas.rule(0, "grid"), ...timeAxis(canvas, view, height), ...shapes(canvas));

    const sample = samples.find(({ time }) => time === this.#cursor);
    this.#tip.hidden = !sample;
    if (!sample) return;
    const x = canvas.x(sample.time);
    this.#picture.append(svg("path", { class: "cursor", d: `M${x} ${margin.top}V${canvas.y(0)}` }));
    const text = [clock(sample.time), ...describe(sample)].join("\n");
    if (this.#tip.textContent !== text) this.#tip.textContent = text;
    this.#tip.style.left = x < width / 2 ? `${x + 10}px` : "";
    this.#tip.style.right = x < width / 2 ? "" : `${width - x + 10}px`;
  }

  #read(time) {
    this.#cursor = time;
    this.#draw();
  }

  #point(event) {
    const x = event.clientX - this.node.getBoundingClientRect().left;
    const { samples } = this.#content;
    this.#read((samples.find(({ time }) => this.#canvas.x(time) >= x) ?? samples.at(-1))?.time);
  }

  #step(event) {
    const { samples } = this.#content;
    const last = samples.length - 1;
    const at = samples.findIndex(({ time }) => time === this.#cursor);
    const next = {
      ArrowLeft: at < 0 ? last : Math.max(at - 1, 0),
      ArrowRight: at < 0 ? last : Math.min(at + 1, last),
      Home: 0,
      End: last,
      Escape: -1,
    }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    this.#read(samples[next]?.time);
  }
}

// One limit: its reading and forecast, plotted against soft and hard.

import { html, setText, svg } from "./dom.js";
import { capitalize, compact, duration, percent, quantity } from "./format.js";
import { Plot } from "./plot.js";

const reading = (sample) => sample.reading;
const forecast = (sample) => sample.forecast;

function shapes(canvas, limit, samples) {
  const all = [
    canvas.area(samples, () => 0, reading, { class: "wash" }),
    canvas.rule(limit.hard, "hard"),
    canvas.label(limit.hard, compact(limit.hard), "hard"),
  ];
  const [top, bottom] = [canvas.y(limit.hard), canvas.y(limit.soft)];
  if (limit.soft < limit.hard) {
    all.push(svg("rect", { class: "ramp", x: canvas.left, y: top, width: canvas.right - canvas.left, height: bottom - top }));
    all.push(canvas.rule(limit.soft, "soft"));
  }
  const labelHeight = 10;
  if (bottom - top >= labelHeight) all.push(canvas.label(limit.soft, compact(limit.soft), "soft"));
  all.push(canvas.line(samples, reading, { class: "reading" }), canvas.line(samples, forecast, { class: "forecast" }));
  const last = samples.at(-1);
  if (last?.reading != null) all.push(svg("circle", { class: "dot", cx: canvas.x(last.time), cy: canvas.y(last.reading), r: 4 }));
  return all;
}

function caption(limit) {
  const parts = [`Admits ${percent(limit.share)}`, capitalize(limit.why)];
  if (limit.problem && limit.rule !== "unknown") parts.push(`The last reading is ${duration(limit.age)} old: ${limit.problem}`);
  return `${parts.join(". ")}.`;
}

export function limitView() {
  const [id, type, value, bound] = [html("span"), html("span", { class: "muted" }), html("strong"), html("span", { class: "muted" })];
  const why = html("p", { class: "why" });
  const plot = new Plot();
  const heading = html("div", { class: "row" }, html("h4", {}, id, " ", type), html("p", {}, value, " ", bound));
  return {
    node: html("section", { class: "limit" }, heading, plot.node, why),
    update(limit, _, dcdn, view) {
      const samples = view.samples.map(({ time, dcdns }) => ({
        time, ...dcdns.find(({ name }) => name === dcdn)?.limits.find((past) => past.id === limit.id),
      }));
      const known = limit.reading != null && limit.rule !== "unknown";
      const peak = Math.max(limit.hard, 1, ...samples.map((sample) => Math.max(sample.reading ?? 0, sample.forecast ?? 0)));
      setText(id, limit.id);
      id.title = limit.id;
      setText(type, limit.own ? `· our own ${limit.type} limit` : limit.id.includes(limit.type) ? "" : `· ${limit.type}`);
      setText(value, known ? quantity(limit.reading, limit.type) : "unknown");
      setText(bound, `of ${quantity(limit.hard, limit.type)}`);
      setText(why, caption(limit), limit.share <= 0 ? "bad" : limit.share < 1 || limit.problem ? "warn" : null);
      plot.show({
        label: `Usage of ${limit.id}`, view, samples, top: peak * 1.05,
        shapes: (canvas) => shapes(canvas, limit, samples),
        describe: (sample) => [
          `Reading: ${quantity(sample.reading, limit.type)}`,
          `Forecast: ${quantity(sample.forecast, limit.type)}`,
          `Admits: ${sample.share == null ? "not recorded" : percent(sample.share)}`,
        ],
      });
    },
  };
}

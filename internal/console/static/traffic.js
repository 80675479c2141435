// Where traffic goes: the split now, and a stacked plot of the last minutes.

import { byId, html, keyedList, seriesColor, setText } from "./dom.js";
import { compact, percent, rate } from "./format.js";
import { Plot } from "./plot.js";

export const delegationRate = (dcdn) => dcdn.http["delegation-rate"] + dcdn.dns["delegation-rate"];

// Rates are smoothed, so they only near 0 after traffic stops.
const idleRate = 0.05;

const plot = new Plot();
byId("traffic-plot").append(plot.node);

const showDestinations = keyedList(byId("destinations"), ({ key }) => key, () => {
  const [name, perSecond, part, bar] = [html("span"), html("span", { class: "muted" }), html("strong"), html("span")];
  const node = html("li", {}, html("span", { class: "swatch" }), name, perSecond, part, html("div", { class: "meter" }, bar));
  return {
    node,
    update(destination, _, total) {
      const fraction = total >= idleRate ? destination.now / total : 0;
      node.style.setProperty("--series", destination.color);
      setText(name, destination.name);
      setText(perSecond, `${rate(destination.now)}/s`);
      setText(part, percent(fraction));
      bar.style.width = `${fraction * 100}%`;
    },
  };
});

function destinationsOf(status, samples) {
  const destinations = status.dcdns.map((dcdn, index) => ({
    key: `dcdn ${dcdn.name}`, name: dcdn.name, now: delegationRate(dcdn), color: seriesColor(index),
    at: (sample) => sample.dcdns.find(({ name }) => name === dcdn.name)?.["delegation-rate"] ?? 0,
  }));
  destinations.push({
    key: "fallback", name: "Fallback", now: status["fallback-rate"], color: seriesColor(-1),
    at: (sample) => sample["fallback-rate"],
  });
  if (samples.some((sample) => sample["unavailable-rate"] >= idleRate)) {
    destinations.push({
      key: "unavailable", name: "Turned away", now: status["unavailable-rate"], color: "var(--bad)",
      at: (sample) => sample["unavailable-rate"],
    });
  }
  return destinations;
}

// gridStep is a round step of which at most four reach the peak.
function gridStep(peak) {
  const magnitude = 10 ** Math.floor(Math.log10(peak / 4));
  return magnitude * [1, 2, 2.5, 5, 10].find((factor) => 4 * factor * magnitude >= peak);
}

function showPlot(destinations, view) {
  const { samples } = view;
  const stack = (depth) => (sample) => destinations.slice(0, depth).reduce((sum, { at }) => sum + at(sample), 0);
  const peak = Math.max(4, ...samples.map(stack(destinations.length)));
  const step = gridStep(peak);
  const levels = Array.from({ length: Math.ceil(peak / step) }, (_, i) => (i + 1) * step);
  plot.show({
    label: "Decisions a second by destination", view, samples, top: levels.at(-1),
    describe: (sample) => destinations.map(({ name, at }) => `${name}: ${rate(at(sample))}/s`),
    shapes: (canvas) => [
      ...levels.flatMap((level) => [canvas.rule(level, "grid"), canvas.label(level, compact(level))]),
      ...destinations.map(({ color }, i) => canvas.area(samples, stack(i), stack(i + 1), { class: "layer", "--series": color })),
      // Edges go from the top down, so that an empty layer does not hide the one beneath.
      ...destinations.map(({ color }, i) => canvas.line(samples, stack(i + 1), { class: "reading", "--series": color })).reverse(),
    ],
  });
}

export function showTraffic(status, view) {
  const destinations = destinationsOf(status, view.samples);
  const total = destinations.reduce((sum, { now }) => sum + now, 0);
  const delegated = status.dcdns.reduce((sum, dcdn) => sum + delegationRate(dcdn), 0);
  const open = status.dcdns.filter(({ state }) => state === "serving" || state === "shedding").length;
  setText(byId("rate"), rate(total));
  setText(byId("summary"), `${total >= idleRate ? `${percent(delegated / total)} delegated` : "No traffic"} · ${open} of ${status.dcdns.length} dCDNs taking traffic`);
  showDestinations(destinations, total);
  showPlot(destinations, view);
}

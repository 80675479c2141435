// A card for each dCDN: state, freshness, health, limits, warnings and the drain button.

import { change } from "./api.js";
import { byId, confirmed, html, keyedList, seriesColor, setText } from "./dom.js";
import { capitalize, clock, count, duration, rate } from "./format.js";
import { limitView } from "./limits.js";
import { delegationRate } from "./traffic.js";

const stateTones = { serving: "good", shedding: "warn", drained: "warn" };
const shownLimits = 4;
const shownFaults = 6;

function freshness({ advertisement }, now) {
  const fetched = advertisement["fetched-at"];
  const tone = { fresh: advertisement.error && "warn", stale: "warn" };
  const text = fetched ? `${capitalize(advertisement.state)}, ${duration((now - Date.parse(fetched)) / 1000)}`
    : advertisement.state === "fresh" ? "From a file" : "None";
  return [text, Object.hasOwn(tone, advertisement.state) ? tone[advertisement.state] : "bad"];
}

function health({ targets = [] }) {
  const [up, down] = ["up", "down"].map((wanted) => targets.filter(({ state }) => state === wanted).length);
  if (down > 0) return [`${down} of ${up + down} down`, "bad"];
  return up > 0 ? [`${up} up`, "good"] : ["Not probed"];
}

// trouble is what is wrong, leaving out what a limit's own caption says.
function trouble(dcdn, now) {
  const lines = [];
  if (dcdn.drain?.until) {
    const until = Date.parse(dcdn.drain.until);
    lines.push(`Drained for another ${duration((until - now) / 1000)}, until ${clock(until)}.`);
  } else if (dcdn.why && !dcdn.why.startsWith("limit ")) {
    lines.push(`${capitalize(dcdn.why)}.`);
  }
  for (const { kind, error } of [{ kind: "advertisement", ...dcdn.advertisement }, ...(dcdn.documents ?? [])]) {
    if (error) lines.push(`${capitalize(kind)}: ${error}`);
  }
  for (const { target, error } of dcdn.targets ?? []) {
    if (error) lines.push(`${target}: ${error}`);
  }
  return (lines.length > shownFaults ? [...lines.slice(0, shownFaults), "ucdn status lists the rest."] : lines).join("\n");
}

// tightest picks the limits that admit least or are fullest, and keeps their order.
function tightest(limits) {
  const fullness = (limit) => (limit.reading ?? 0) / Math.max(limit.hard, 1);
  const picked = limits.toSorted((a, b) => a.share - b.share || fullness(b) - fullness(a)).slice(0, shownLimits);
  return limits.filter((limit) => picked.includes(limit));
}

async function toggleDrain({ name, drain }) {
  const path = `v1/drains/${encodeURIComponent(name)}`;
  if (drain) return change("DELETE", path);
  setText(byId("drain-title"), `Drain ${name}?`);
  if (!(await confirmed(byId("drain-dialog")))) return null;
  const length = byId("drain-for").value;
  return change("PUT", length ? `${path}?for=${length}` : path);
}

function factsView() {
  const node = html("dl", { class: "facts" });
  const [priority, delegated, advertisement, targets] = ["Priority", "Delegated", "Advertisement", "Health"].map((term) => {
    const value = html("dd");
    node.append(html("div", {}, html("dt", {}, term), value));
    return value;
  });
  return {
    node,
    update(dcdn, now) {
      setText(priority, dcdn.weight === 1 ? `${dcdn.priority}` : `${dcdn.priority}, weight ${dcdn.weight}`);
      setText(delegated, `${rate(delegationRate(dcdn))}/s`);
      setText(advertisement, ...freshness(dcdn, now));
      advertisement.title = dcdn.advertisement.source;
      setText(targets, ...health(dcdn));
    },
  };
}

function warningsView() {
  const [summary, list] = [html("summary"), html("ul")];
  const node = html("details", { class: "warnings" }, summary, list);
  const show = keyedList(list, (text) => text, () => {
    const item = html("li");
    return { node: item, update: (text) => setText(item, text) };
  });
  return {
    node,
    update(warnings = []) {
      node.hidden = warnings.length === 0;
      setText(summary, count(warnings.length, "warning"));
      show(warnings);
    },
  };
}

function cardView(act) {
  const [name, state, callout] = [html("h3"), html("span", { class: "badge" }), html("p", { class: "callout" })];
  const [drain, more] = [html("button", { class: "small drain" }), html("button", { class: "small" })];
  const [limits, noLimits] = [html("div", { class: "limits" }), html("p", { class: "muted" }, "No limits.")];
  const [facts, warnings, showLimits] = [factsView(), warningsView(), keyedList(limits, ({ id }) => id, limitView)];
  const header = html("header", {}, html("span", { class: "swatch" }), name, state, drain);
  const node = html("article", { class: "card dcdn" }, header, facts.node, callout, warnings.node, limits, noLimits, more);
  let expanded = false;
  more.onclick = () => act(() => (expanded = !expanded));
  return {
    node,
    update(dcdn, index, view) {
      const tone = stateTones[dcdn.state] ?? "bad";
      node.dataset.dcdn = dcdn.name;
      node.style.setProperty("--series", seriesColor(index));
      setText(name, dcdn.name);
      setText(state, capitalize(dcdn.state), tone);
      setText(drain, dcdn.drain ? "Undo drain" : "Drain");
      drain.setAttribute("aria-label", `${drain.textContent} ${dcdn.name}`);
      drain.onclick = () => act(() => toggleDrain(dcdn));
      facts.update(dcdn, view.now);
      setText(callout, trouble(dcdn, view.now), tone === "bad" ? "bad" : "warn");
      callout.hidden = callout.textContent === "";
      warnings.update(dcdn.warnings);
      showLimits(expanded ? dcdn.limits : tightest(dcdn.limits), dcdn.name, view);
      noLimits.hidden = dcdn.limits.length > 0;
      more.hidden = dcdn.limits.length <= shownLimits;
      setText(more, `Show ${expanded ? shownLimits : dcdn.limits.length} of ${dcdn["limit-count"]} limits`);
    },
  };
}

// dcdnCards returns the function that updates the cards. act runs an operator's action and then refreshes the page.
export const dcdnCards = (act) => keyedList(byId("dcdns"), ({ name }) => name, () => cardView(act));

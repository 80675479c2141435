// Polls the router once a second and hands what it says to the panels.

import { askForToken, call, change, takeTokenFromAddress } from "./api.js";
import { showCoverage } from "./coverage.js";
import { dcdnCards } from "./dcdns.js";
import { byId, setText } from "./dom.js";
import { prepareExplain } from "./explain.js";
import { capitalize, count, duration } from "./format.js";
import { showTraffic } from "./traffic.js";

const maxSamples = 600;
const showDCDNs = dcdnCards(act);

let status = null;
let samples = [];
let refreshing = Promise.resolve();
let actionProblem = "";
let crowdEnds = 0;

function notify(...problems) {
  setText(byId("notice"), problems.filter(Boolean).join("\n"));
  byId("notice").hidden = !problems.some(Boolean);
}

function showHeader(now) {
  const { fleet, version, started, ready } = status;
  const about = [version, `up ${duration((now - Date.parse(started)) / 1000)}`];
  if (fleet) about.push(fleet.connected ? `this node of ${count(fleet.nodes, "node")}` : "cut off from its fleet");
  setText(byId("about"), about.join(" · "));
  setText(byId("link"), ready ? "Live" : "Not ready", ready ? "good" : "warn");
  byId("crowd").hidden = !status.demo;
  byId("crowd").setAttribute("aria-disabled", now < crowdEnds);
  setText(byId("crowd"), now < crowdEnds ? `Flash crowd: ${duration((crowdEnds - now) / 1000)} left` : "Start a flash crowd");
  const refused = status["reload-error"];
  notify(actionProblem, refused && `The last reload was refused, and the config before it still serves.\n${refused}`,
    fleet?.problem && `Fleet: ${fleet.problem}`);
}

function draw() {
  // The router's clock is used throughout, since the browser's may differ.
  const now = Date.parse(status.now);
  const span = byId("span").querySelector(":checked").value * 1000;
  const end = samples.at(-1)?.time ?? now;
  const view = { now, end, span, samples: samples.filter(({ time }) => time >= end - span) };
  byId("panels").hidden = false;
  showHeader(now);
  showTraffic(status, view);
  showDCDNs(status.dcdns, view);
  prepareExplain(status);
  showCoverage(status.compiled);
}

// The router records only each dCDN's tightest limits. The others are plotted from when the page opened.
function addUnrecordedLimits(sample) {
  const recorded = new Set(sample.limits.map(({ id }) => id));
  for (const { id, rule, reading, forecast, share } of status.dcdns.find(({ name }) => name === sample.name)?.limits ?? []) {
    if (!recorded.has(id) && rule !== "unknown") sample.limits.push({ id, reading, forecast, share });
  }
}

async function load() {
  try {
    const [next, added] = await Promise.all([call("GET", "v1/status"), call("GET", `v1/history?since=${samples.at(-1)?.time ?? 0}`)]);
    [status, samples] = [next, [...samples, ...added].slice(-maxSamples)];
    added.at(-1)?.dcdns.forEach(addUnrecordedLimits);
  } catch (error) {
    const locked = error.status === 401 || error.status === 403;
    setText(byId("link"), locked ? "Locked" : "Disconnected", "bad");
    notify(error.status ? `${capitalize(error.message)}.` : "The router does not answer. Trying again every second.");
    byId("sign-in").hidden = !locked;
    byId("panels").classList.add("stale");
    return;
  }
  byId("sign-in").hidden = true;
  byId("panels").classList.remove("stale");
  draw();
}

// refresh runs loads one after another, so that no sample is added twice.
const refresh = () => (refreshing = refreshing.then(load).catch(reportError));

// act does what the operator asked for, and shows its effect or its failure at once.
async function act(action) {
  try {
    const result = await action();
    actionProblem = result?.warning && !status.demo ? `Done, but ${result.warning}.` : "";
  } catch (error) {
    actionProblem = `That was not done: ${error.message}.`;
    scrollTo(0, 0);
  }
  await refresh();
}

function switchTheme() {
  const { dataset } = document.documentElement;
  const dark = dataset.theme ? dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  dataset.theme = dark ? "light" : "dark";
  localStorage.setItem("ucdn-theme", dataset.theme);
}

async function startCrowd() {
  const crowd = await change("POST", "v1/demo/flash-crowd");
  if (crowd) crowdEnds = Date.parse(crowd.ends);
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, 1000 - (performance.now() % 1000));
}

document.documentElement.dataset.theme = localStorage.getItem("ucdn-theme") ?? "";
byId("theme").onclick = switchTheme;
byId("crowd").onclick = () => act(startCrowd);
byId("sign-in").onclick = () => act(askForToken);
byId("span").onchange = draw;
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
poll();

// The box that explains the decision for any client and URL.

import { call } from "./api.js";
import { byId, html, seriesColor } from "./dom.js";
import { capitalize } from "./format.js";

const verdictTones = { chosen: "good", refused: "bad", unsupported: "warn" };
const form = byId("explain");
let dcdnNames = [];
let latest = 0;

function candidateRow(candidate) {
  const grounds = [candidate.footprint && `Covered by ${candidate.footprint}`, capitalize(candidate.why)];
  return html("li", {},
    html("strong", {}, candidate.dcdn),
    html("span", { class: "badge", "data-tone": verdictTones[candidate.verdict] ?? "" }, capitalize(candidate.verdict)),
    html("span", { class: "muted" }, grounds.filter(Boolean).join(". ")));
}

function explanationNodes(explanation) {
  const { outcome, dcdn, host, location, reason, candidates } = explanation;
  const titles = { delegated: `Delegated to ${dcdn}`, fallback: "Sent to the fallback", unavailable: "Turned away" };
  const title = titles[outcome] ?? "Not redirected";
  return [
    html("div", { class: "verdict", "--series": seriesColor(dcdnNames.indexOf(dcdn)) },
      html("strong", {}, title), html("span", { class: "muted" }, capitalize(reason)), html("code", {}, location || host || "")),
    html("ol", { class: "candidates" }, ...(candidates ?? []).map(candidateRow)),
    html("details", {}, html("summary", {}, "The whole answer, as JSON"), html("pre", { tabindex: 0 }, JSON.stringify(explanation, null, 2))),
  ];
}

async function explain() {
  const fields = new FormData(form);
  const query = new URLSearchParams(["client", "url", "mode"].map((name) => [name, fields.get(name).trim()]));
  for (const header of fields.get("headers").split("\n")) {
    if (header.trim()) query.append("header", header.trim());
  }
  const asked = ++latest;
  const nodes = await call("GET", `v1/explain?${query}`).then(explanationNodes)
    .catch((error) => [html("p", { class: "callout", "data-tone": "bad" }, error.message)]);
  if (asked === latest) byId("explanation").replaceChildren(...nodes);
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  explain();
});

// prepareExplain offers a URL of this router's; in the demo it also asks a first question.
export function prepareExplain(status) {
  dcdnNames = status.dcdns.map(({ name }) => name);
  if (byId("url").defaultValue || !status["example-host"]) return;
  byId("url").defaultValue = `http://${status["example-host"]}/${status.demo ? "live/match.m3u8" : ""}`;
  if (status.demo) {
    byId("client").defaultValue = "198.18.0.1";
    explain();
  }
}

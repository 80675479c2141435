// The part of each country's addresses for which each dCDN is a candidate.

import { call } from "./api.js";
import { byId, html, seriesColor, setText } from "./dom.js";
import { compact, percent } from "./format.js";

const families = {
  ipv4: { unit: "Addresses", size: "ipv4-addresses", part: "ipv4-fraction" },
  ipv6: { unit: "/48 networks", size: "ipv6-48s", part: "ipv6-fraction" },
};
const regionNames = new Intl.DisplayNames(["en"], { type: "region" });
const countryName = (code) => (/^[a-z]{2}$/i.test(code) ? regionNames.of(code.toUpperCase()) : code);

let dcdns = [];
let loaded = { table: null, at: 0 };

function partCell(part, index) {
  if (!part) return html("td", { class: "muted", "--series": seriesColor(index) }, "–");
  return html("td", { "--series": seriesColor(index), "--fill": `${8 + 24 * part}%` }, percent(part));
}

function draw() {
  const family = families[byId("family").querySelector(":checked").value];
  const parts = new Map(); // by country, a part for each dCDN
  dcdns.forEach(({ countries }, index) => {
    for (const row of (countries ?? []).filter((row) => row[family.part] > 0)) {
      if (!parts.has(row.country)) parts.set(row.country, dcdns.map(() => 0));
      parts.get(row.country)[index] = row[family.part];
    }
  });
  const row = (title, cells) => html("tr", {}, html("th", { scope: "row" }, title), ...cells);
  const heads = dcdns.map(({ name }, index) =>
    html("th", { scope: "col", title: name }, html("span", { class: "swatch", "--series": seriesColor(index) }), name));
  const totals = dcdns.map((dcdn) => html("td", { "--series": "transparent" }, compact(dcdn[family.size])));
  const countries = [...parts].map(([code, cells]) => [countryName(code), cells]).sort(([a], [b]) => a.localeCompare(b));
  byId("coverage").replaceChildren(html("table", {},
    html("thead", {}, html("tr", {}, html("th", { scope: "col" }, html("span", { class: "unseen" }, "Country")), ...heads)),
    html("tbody", {}, row(family.unit, totals), ...countries.map(([name, cells]) => row(name, cells.map(partCell)))),
  ));
  setText(byId("coverage-note"), parts.size > 0
    ? "The part of each country’s addresses that a dCDN can serve."
    : "No covered address has a known country. Countries come from geoip or geofeeds in the config.");
}

byId("family").addEventListener("change", draw);

// showCoverage follows the routing table, but not closely: measuring a large one is work for the router.
export async function showCoverage(table) {
  if (table === loaded.table || Date.now() - loaded.at < 10000) return;
  loaded = { table, at: Date.now() };
  try {
    dcdns = await call("GET", "v1/coverage");
    draw();
  } catch (error) {
    loaded.table = null;
    setText(byId("coverage-note"), `Coverage could not be loaded: ${error.message}`);
  }
}

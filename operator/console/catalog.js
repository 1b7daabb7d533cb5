// The datasets of all zones, and the ways by which rows come to one.

import { ago, bytes, card, count, facts, h, route, table } from "./dom.js";
import { graph } from "./graph.js";

const TIERS = ["Landing", "Raw", "Harmonized", "Distilled", "Delivery", "Explorative"];

/** In the order in which data flows.
 * @type {(cluster: any, namespace?: string) => any[]} */
export const zonesOf = (cluster, namespace) =>
  cluster.zones
    .filter((zone) => !namespace || zone.namespace === namespace)
    .sort((a, b) => a.namespace.localeCompare(b.namespace) || TIERS.indexOf(a.tier) - TIERS.indexOf(b.tier));

/** @type {(zone: any) => any[]} */
export const bandLabel = ({ name, tier }) => [h("strong", {}, name), name !== tier.toLowerCase() && h("span", {}, tier)];

/** `id` is `zone/name`.
 * @type {(zones: any[], namespace: string, id: string, chosen?: boolean) => import("./graph.js").Box} */
export function datasetBox(zones, namespace, id, chosen) {
  const [zone, name] = id.split("/");
  const band = zones.findIndex((known) => known.name === zone);
  const rows = zones[band]?.datasets.find((dataset) => dataset.name === name)?.rows;
  const attributes = { class: "box dataset", href: route("catalog", namespace, zone, name), title: id, "aria-current": chosen && "true" };
  const element = h("a", attributes, h("span", {}, band < 0 ? id : name), rows != null && h("small", {}, count(rows)));
  return { id, band: band + 1, width: 150, height: 28, element };
}

/** @type {(id: string, band: number, text: string) => import("./graph.js").Box} */
export const outsideBox = (id, band, text) => ({
  id, band, height: 24, width: Math.min(200, 32 + 7 * text.length),
  element: h("span", { class: "box outside", title: text }, h("span", {}, text)),
});

/** @type {(zones: any[], namespace: string, id: string, dataset: any) => HTMLElement} */
function lineage(zones, namespace, id, dataset) {
  const steps = (dataset.lineage ?? []).map((step) => [step.slice(0, step.lastIndexOf(" -> ")), step.split(" -> ").at(-1)]);
  const box = (name) => (/^[-a-z0-9]+\/[-a-z0-9]+$/.test(name) ? datasetBox(zones, namespace, name, name === id) : outsideBox(name, 0, name));
  const boxes = [...new Set([id, ...steps.flat()])].map(box);
  return graph(boxes, steps.map(([from, to]) => ({ from, to })), [null, ...zones.map(bandLabel)]);
}

/** Cuts at the commas that are outside quotes and brackets.
 * @type {(schema: string) => string[][]} */
function columnsOf(schema) {
  const columns = [""];
  let depth = 0;
  for (const [piece] of schema.matchAll(/"[^"]*"|[^]/g)) {
    depth += (piece === "<" || piece === "(") - (piece === ">" || piece === ")");
    if (piece === "," && depth === 0) columns.push("");
    else columns[columns.length - 1] += piece;
  }
  return columns.map((column) => column.trim().match(/^((?:"[^"]*")+|\S*) ?([^]*)$/).slice(1));
}

/** @type {(zone: any, dataset: any) => HTMLElement} */
function details({ namespace, name: zone }, dataset) {
  const link = (name) => h("a", { href: route("pipeline", namespace, name) }, name);
  const marks = (name) => ["key", "protected"].filter((mark) => dataset[mark]?.includes(name.replace(/^"|"$/g, ""))).join(", ");
  const columns = (dataset.schema ? columnsOf(dataset.schema) : []).map(([name, type]) => [h("code", {}, name), h("span", { class: "prose" }, type), marks(name)]);
  const sql = `SELECT * FROM ${[zone, dataset.name].map((name) => name.replaceAll("-", "_")).join(".")} LIMIT 100`;
  return card(
    [`${zone}/${dataset.name}`, dataset.version != null && h("a", { class: "aside", href: route("query", namespace, sql) }, "Query")],
    facts([
      ["Writer", dataset.writer ? link(dataset.writer) : dataset.saved ? "a query" : "–"],
      ["Readers", dataset.readers?.map((name, at) => [at > 0 && ", ", link(name)]) ?? "–"],
      ["Rows", count(dataset.rows)],
      ["Version", dataset.version ?? "–"],
    ]),
    table(["Column", "Type", "Role"], columns, `Untyped ${dataset.format} records.`),
  );
}

/** @type {(cluster: any, namespace?: string, zoneName?: string, name?: string) => any[]} */
export function catalog(cluster, namespace, zoneName, name) {
  const all = zonesOf(cluster, namespace).flatMap((zone) => zone.datasets.map((dataset) => [zone, dataset]));
  const chosen = all.find(([zone, dataset]) => zone.name === zoneName && dataset.name === name);
  const row = (entry) => {
    const [zone, dataset] = entry;
    const attributes = { href: route("catalog", zone.namespace, zone.name, dataset.name), "aria-current": entry === chosen && "true" };
    const link = h("a", attributes, `${zone.name}/${dataset.name}`);
    return [link, namespace ? zone.tier : zone.namespace, count(dataset.rows), bytes(dataset.bytes), ago(dataset.updated)];
  };
  const list = table(["Dataset", namespace ? "Tier" : "Namespace", "#Rows", "#Size", "#Updated"], all.map(row), "No zone has a dataset yet.");
  return [
    h("h1", {}, "Catalog", namespace && h("small", {}, `of ${namespace} · `, h("a", { href: route("catalog") }, "show all"))),
    h("div", { class: chosen && "split even" }, card(null, list), chosen && details(...chosen)),
    chosen && card("Lineage", lineage(zonesOf(cluster, namespace), namespace, `${zoneName}/${name}`, chosen[1])),
  ];
}

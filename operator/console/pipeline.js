// One pipeline: its graph over its zones, the chosen stage, and its dead letters.

import { bandLabel, datasetBox, outsideBox, zonesOf } from "./catalog.js";
import { ago, badge, card, count, facts, h, route, span, table, tone } from "./dom.js";
import { graph } from "./graph.js";
import { healthOf, problemsOf, stateOf } from "./overview.js";

const LETTERS = 20;

/** @type {(stage: any) => string} */
const podsOf = ({ status }) => (status ? `${status.readyReplicas}/${status.replicas}` : "–");

/** @type {(end: {kind: string, name?: string}) => string} */
const nameOf = ({ kind, name }) => [kind, name].filter(Boolean).join(" ");

/** @type {(pipeline: any, stage: any, band: number, chosen: boolean) => import("./graph.js").Box} */
function stageBox({ namespace, name }, stage, band, chosen) {
  const state = stateOf(stage);
  const figure = (value, unit) => h("span", {}, h("b", {}, value), ` ${unit}`);
  const element = h("a",
    { class: `box stage ${tone(state)}`, href: route("pipeline", namespace, name, stage.name), title: stage.name, "aria-current": chosen && "true" },
    h("span", { class: "line" }, h("strong", {}, stage.name), badge(state)),
    h("small", { class: "line" }, figure(count(stage.live.rate), "/s"), figure(count(stage.live.lag), "lag"), figure(podsOf(stage), "pods")),
  );
  return { id: `stage ${stage.name}`, band, width: 190, height: 52, element };
}

/** A stage lies in the zone that it first writes, or else in the last one that it reads.
 * @type {(cluster: any, pipeline: any, chosen: any) => HTMLElement} */
function drawing(cluster, pipeline, chosen) {
  const [zones, boxes, edges] = [zonesOf(cluster, pipeline.namespace), new Map(), []];
  const add = (box) => (boxes.has(box.id) || boxes.set(box.id, box), box.id);
  const bandOfDataset = (id) => 1 + zones.findIndex((zone) => id.startsWith(`${zone.name}/`));
  const bands = new Map();
  const bandOf = (stage) => {
    if (stage && !bands.has(stage)) {
      bands.set(stage, 0);
      const fed = [...stage.joins, stage.source.kind === "stage" && stage.source.name].map((name) => bandOf(pipeline.stages.find((other) => other.name === name)));
      const read = stage.source.kind === "dataset" ? bandOfDataset(stage.source.name) : 0;
      bands.set(stage, stage.writes.length ? bandOfDataset(stage.writes[0]) : Math.max(read, ...fed));
    }
    return bands.get(stage) ?? 0;
  };
  for (const stage of pipeline.stages) {
    const id = add(stageBox(pipeline, stage, bandOf(stage), stage === chosen));
    const join = (from, to, kind = "") => edges.push({ from, to, class: `${kind} ${stage === chosen ? "chosen" : ""}` });
    const input = (source, band) => {
      if (source.kind === "stage") return `stage ${source.name}`;
      if (source.kind === "dataset") return add(datasetBox(zones, pipeline.namespace, source.name));
      return add(outsideBox(`from ${source.name ?? id + source.kind}`, band, nameOf(source)));
    };
    join(input(stage.source, bandOf(stage)), id);
    stage.joins.forEach((other) => join(`stage ${other}`, id));
    stage.tables.forEach((table) => join(input(table, bandOf(stage)), id, "lookup"));
    stage.writes.forEach((dataset) => join(id, add(datasetBox(zones, pipeline.namespace, dataset))));
    if (stage.sink) join(id, add(outsideBox(`to ${id}`, bandOf(stage), nameOf(stage.sink))));
  }
  return graph([...boxes.values()], edges, [null, ...zones.map(bandLabel)]);
}

/** @type {(entries: any[][], empty: string) => HTMLElement} */
function timeline(entries, empty) {
  const entry = ([state, time, text]) => h("li", {}, h("span", { class: "line" }, badge(state), ago(time)), h("span", { class: "prose" }, text));
  return entries.length ? h("ol", { class: "timeline" }, entries.toReversed().map(entry)) : h("p", { class: "muted" }, empty);
}

/** @type {(run: any) => any[]} */
function runEntry({ state, started, file, cause, records, rejected, versions = [], error }) {
  const stored = versions.map(({ dataset, version }) => `${dataset} v${version}`);
  const parts = [`${count(records)} records`, rejected > 0 && `${count(rejected)} rejected`, ...stored].filter(Boolean);
  return [state, started, `${file ?? cause}: ${error ?? parts.join(", ")}`];
}

/** @type {(stage: any) => HTMLElement} */
function details(stage) {
  const { history = [], runs = [], restarts = 0 } = stage.status ?? {};
  const way = [nameOf(stage.source), ...stage.steps, stage.sink ? nameOf(stage.sink) : stage.writes.at(-1)];
  return h("aside", { "aria-label": "The chosen stage" },
    card(
      [`Stage ${stage.name}`, h("span", { class: "aside" }, badge(stateOf(stage)))],
      h("p", { class: "muted prose" }, way.filter(Boolean).join(" → ")),
      facts([
        ["Records/s", count(stage.live.rate)], ["Lag", count(stage.live.lag)], ["Oldest", span(stage.live.lagSeconds)],
        ["Pods", podsOf(stage)], ["Restarts", restarts],
      ]),
    ),
    card("Scaling and restarts", timeline(history.map(({ reason, time, message }) => [reason, time, message]), "None so far.")),
    runs.length > 0 && card("Runs", timeline(runs.map(runEntry), "")),
  );
}

/** @type {(letters: {all?: any[], error?: Error}) => HTMLElement} */
function deadLetters({ all, error }) {
  const row = ({ time, stage, step, cause, reason, sealed, record, record_base64: binary }) => [
    ago(time), `${stage}, ${step}`, cause,
    h("span", { class: "prose" }, sealed ? "protected; tailrace tail --dead-letters --reveal shows it" : reason),
    h("code", { class: "prose record" }, record ?? binary),
  ];
  const empty = error ? `They cannot be read: ${error.message}` : all ? "None." : "Reading…";
  return card("Recent dead letters", table(["When", "Where", "Cause", "Reason", "Record"], (all ?? []).slice(0, LETTERS).map(row), empty));
}

/** @type {(cluster: any, letters: any, namespace: string, name: string, stageName?: string) => any[]} */
export function pipeline(cluster, letters, namespace, name, stageName) {
  const found = cluster.pipelines.find((one) => one.namespace === namespace && one.name === name);
  if (!found) return [h("h1", {}, "Not found"), h("p", {}, `The namespace ${namespace} has no Pipeline ${name}.`)];
  const problems = problemsOf(found);
  const chosen = found.stages.find((stage) => stage.name === (stageName ?? problems[0]?.stage)) ?? found.stages[0];
  const notice = ({ state, stage, message }) => h("p", { class: `notice prose ${tone(state)}` }, h("strong", {}, `${stage ?? state}: `), message);
  return [
    h("h1", {}, name, badge(healthOf(found)), h("small", {}, `in ${namespace}`)),
    h("div", {}, problems.map(notice)),
    h("div", { class: "split" }, card(null, drawing(cluster, found, chosen)), details(chosen)),
    deadLetters(letters),
  ];
}

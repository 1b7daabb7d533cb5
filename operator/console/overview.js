// All pipelines and zones, with what is wrong first.

import { zonesOf } from "./catalog.js";
import { ago, badge, bytes, card, count, facts, h, route, span, table, tone } from "./dom.js";

const WORST_FIRST = ["bad", "warn", "good", "calm"];

/** @type {(stage: any) => string} */
export const stateOf = (stage) => stage.status?.state ?? "Waiting";

/** @type {(pipeline: any) => string} */
export function healthOf({ ready, stages }) {
  if (ready?.status !== "True") return ready?.reason ?? "Waiting";
  return ["Failing", "Behind", "Running", "Starting"].find((state) => stages.map(stateOf).includes(state)) ?? "Sleeping";
}

/** Each has a state, a message and perhaps a stage.
 * @type {(pipeline: any) => {state: string, message: string, stage?: string}[]} */
export function problemsOf({ ready, stages }) {
  const refused = ready && ["bad", "warn"].includes(tone(ready.reason)) && ready.reason !== "Failing";
  const failing = stages.filter((stage) => stage.status?.message);
  return [
    ...(refused ? [{ state: ready.reason, message: ready.message }] : []),
    ...failing.map(({ name, status }) => ({ state: status.state, message: status.message, stage: name })),
  ];
}

/** Unknown figures stay so.
 * @type {(items: any[], of: (item: any) => number | undefined) => number | undefined} */
export function sum(items, of) {
  const known = items.map(of).filter((figure) => figure != null);
  return known.length ? known.reduce((a, b) => a + b) : undefined;
}

/** @type {(pipeline: any) => any[]} */
function pipelineRow(pipeline) {
  const { namespace, name, stages } = pipeline;
  const inside = new Set(stages.flatMap((stage) => stage.writes));
  const first = stages.filter(({ source }) => source.kind !== "stage" && !(source.kind === "dataset" && inside.has(source.name)));
  return [
    h("a", { href: route("pipeline", namespace, name) }, name),
    h("a", { class: "muted", href: route("overview", namespace) }, namespace),
    badge(healthOf(pipeline)),
    stages.length,
    `${sum(stages, (stage) => stage.status?.readyReplicas) ?? 0}/${sum(stages, (stage) => stage.status?.replicas) ?? 0}`,
    count(sum(first, (stage) => stage.live.rate)),
    count(sum(stages, (stage) => stage.live.lag)),
    span(Math.max(0, ...stages.map((stage) => stage.live.lagSeconds ?? 0))),
    sum(stages, (stage) => stage.status?.restarts) ?? 0,
  ];
}

/** @type {(zone: any) => any[]} */
const zoneRow = ({ namespace, name, tier, ready, datasets, live }) => [
  h("a", { href: route("catalog", namespace) }, name),
  h("span", { class: "muted" }, namespace),
  badge(ready?.reason ?? "Waiting"),
  tier,
  datasets.length,
  count(sum(datasets, (dataset) => dataset.rows)),
  bytes(sum(datasets, (dataset) => dataset.bytes)),
  count(live.lag),
  ago(datasets.map((dataset) => dataset.updated ?? "").sort().at(-1)),
];

/** @type {(cluster: any, namespace?: string) => any[]} */
export function overview(cluster, namespace) {
  const here = (all) => all.filter((one) => !namespace || one.namespace === namespace);
  const rank = (pipeline) => WORST_FIRST.indexOf(tone(healthOf(pipeline)));
  const [pipelines, zones] = [here(cluster.pipelines).sort((a, b) => rank(a) - rank(b)), zonesOf(cluster, namespace)];
  const stages = pipelines.flatMap((pipeline) => pipeline.stages);
  const problems = [
    ...pipelines.flatMap((of) =>
      problemsOf(of).map(({ state, message, stage }) => {
        const names = [of.name, stage].filter(Boolean);
        return [h("a", { href: route("pipeline", of.namespace, ...names) }, names.join("/")), badge(state), h("span", { class: "prose" }, message)];
      }),
    ),
    ...zones.filter(({ ready }) => ready && tone(ready.reason) === "bad").map(({ name, ready }) => [`zone ${name}`, badge(ready.reason), h("span", { class: "prose" }, ready.message)]),
  ];
  return [
    h("h1", {}, "Pipelines", namespace && h("small", {}, `in ${namespace} · `, h("a", { href: route("overview") }, "show all"))),
    card(null, facts([
      ["Pipelines", pipelines.length],
      ["Stages", stages.length],
      ["Pods ready", sum(stages, (stage) => stage.status?.readyReplicas) ?? 0],
      ["Records waiting", count(sum(stages, (stage) => stage.live.lag))],
      ["Problems", problems.length],
    ])),
    problems.length > 0 && card("Needs attention", table(["Where", "State", "Why"], problems)),
    card("All pipelines", table(
      ["Pipeline", "Namespace", "State", "#Stages", "#Pods", "#Records/s", "#Lag", "#Oldest", "#Restarts"],
      pipelines.map(pipelineRow),
      "There is no Pipeline yet. `tailrace init FILE` writes one.",
    )),
    card("Zones", table(["Zone", "Namespace", "State", "Tier", "#Datasets", "#Rows", "#Size", "#Lag", "#Updated"], zones.map(zoneRow))),
  ];
}

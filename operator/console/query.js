// The query box. It is made once, and keeps its text and result while other pages are shown.

import { chart } from "./chart.js";
import { call, card, h, table } from "./dom.js";

const namespaces = h("select", { id: "namespace" });
const sql = h("textarea", { id: "sql", rows: 5, spellcheck: "false", "aria-label": "SQL" }, "SELECT * FROM catalog");
const run = h("button", { id: "run", class: "primary" }, "Run");
const view = (name, checked) => h("label", {}, h("input", { type: "radio", name: "view", value: name, checked }), name);
const status = h("span", { id: "status", class: "muted", role: "status" }, "Ctrl+Enter runs it.");
const result = h("div", { id: "result" });
const form = h("form", {}, sql, h("div", { class: "controls" },
  run, h("label", {}, "Namespace", namespaces), h("span", { class: "views", role: "radiogroup", "aria-label": "Result as" }, view("Table", true), view("Chart")), status));
const page = h("div", {}, h("h1", {}, "Query"), card(null, form), result);

let [answer, running, adopted] = [null, null, ""];

function show() {
  const headings = answer.columns.map(({ name, number }) => (number ? "#" : " ") + name);
  const cell = (text) => (text === null ? h("span", { class: "muted" }, "null") : h("span", { class: "prose" }, text));
  const shown = form.elements.view.value === "Chart" ? chart(answer) : table(headings, answer.rows.map((row) => row.map(cell)), "No rows.");
  result.replaceChildren(card(null, shown));
}

/** A second press calls off a query that runs.
 * @type {(event: Event) => Promise<void>} */
async function submit(event) {
  event.preventDefault();
  if (running) return running.abort(new Error("It was called off."));
  const [began, body] = [Date.now(), JSON.stringify({ namespace: namespaces.value, sql: sql.value })];
  [running, answer, run.textContent, status.textContent] = [new AbortController(), null, "Stop", "Running… A zone that sleeps takes some seconds to wake."];
  result.replaceChildren();
  try {
    answer = await call("api/query", { method: "POST", headers: { "Content-Type": "application/json" }, body, signal: running.signal });
    const rows = `${answer.rows.length} row${answer.rows.length === 1 ? "" : "s"}`;
    status.textContent = `${answer.more ? "The first " : ""}${rows}, in ${((Date.now() - began) / 1000).toFixed(1)} s.`;
    show();
  } catch (error) {
    status.textContent = "It failed.";
    result.replaceChildren(h("p", { class: "notice bad prose", role: "alert" }, error.message));
  }
  [running, run.textContent] = [null, "Run"];
}

form.addEventListener("submit", submit);
form.addEventListener("change", ({ target }) => target.name === "view" && answer && show());
sql.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event));

/** A link may bring a query, which is shown and not run.
 * @type {(cluster: any, namespace?: string, text?: string) => HTMLElement} */
export function query(cluster, namespace, text) {
  for (const name of new Set(cluster.zones.map((zone) => zone.namespace))) {
    if (![...namespaces.options].some((option) => option.value === name)) namespaces.append(h("option", {}, name));
  }
  if (location.hash !== adopted) {
    [adopted, namespaces.value, sql.value] = [location.hash, namespace ?? namespaces.value, text ?? sql.value];
  }
  return page;
}

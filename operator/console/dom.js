// Builds and updates elements, and writes figures for people. Text only ever becomes a text node.

/** @typedef {Node | string | number | null | undefined | false | Child[]} Child */

const SVG = new Set(["svg", "g", "path", "rect", "circle", "line", "text", "title"]);

/** @type {(tag: string, attributes?: Record<string, unknown>, ...children: Child[]) => HTMLElement} */
export function h(tag, attributes = {}, ...children) {
  const element = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== null && value !== false) set(element, name, String(value));
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** The content security policy allows styles only through the object model.
 * @type {(element: HTMLElement, name: string, value: string) => void} */
function set(element, name, value) {
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

/** Gives `old` the children of `fresh`. What is the same stays, and with it focus, selection and scrolling.
 * @type {(old: Element, fresh: Element) => void} */
export function patch(old, fresh) {
  const wanted = [...fresh.childNodes];
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
  wanted.forEach((node, index) => {
    const present = old.childNodes[index];
    if (!present) old.append(node);
    else if (present.nodeName !== node.nodeName) present.replaceWith(node);
    else if (node.nodeType === Node.TEXT_NODE) present.data === node.data || (present.data = node.data);
    else {
      present.getAttributeNames().filter((name) => !node.hasAttribute(name)).forEach((name) => present.removeAttribute(name));
      for (const { name, value } of node.attributes) present.getAttribute(name) === value || set(present, name, value);
      patch(present, node);
    }
  });
}

/** @type {(...parts: string[]) => string} */
export const route = (...parts) => "#/" + parts.map(encodeURIComponent).join("/");

/** @type {(path: string, options?: RequestInit) => Promise<any>} */
export async function call(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @type {(number?: number) => string} */
export const count = (number) => (number == null ? "–" : COMPACT.format(Math.round(number * 10) / 10));

/** @type {(size?: number) => string} */
export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log2(size || 1) / 10));
  return size == null ? "–" : `${+(size / 1024 ** power).toPrecision(3)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** @type {(seconds?: number) => string} */
export function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return seconds == null ? "–" : `${Math.floor(Math.max(0, seconds) / size)} ${unit}`;
}

/** @type {(time?: string) => Child} */
export const ago = (time) =>
  time ? h("time", { datetime: time, title: time }, `${span((Date.now() - Date.parse(time)) / 1000)} ago`) : "–";

const TONES = {
  good: ["Running", "Ready", "Succeeded"],
  calm: ["Sleeping", "Suspended", "Starting", "Progressing", "Scaled", "CleaningUp"],
  warn: ["Behind", "Waiting", "Draining", "Incomplete", "Deleted", "Evicted"],
};

/** @type {(state: string) => string} */
export const tone = (state) => Object.keys(TONES).find((name) => TONES[name].includes(state)) ?? "bad";

/** @type {(state: string) => HTMLElement} */
export const badge = (state) => h("span", { class: `badge ${tone(state)}` }, state);

/** A heading that starts with `#` is one of numbers.
 * @type {(headings: string[], rows: Child[][], empty?: string) => HTMLElement} */
export function table(headings, rows, empty = "None.") {
  if (!rows.length) return h("p", { class: "muted" }, empty);
  const kind = (column) => headings[column].startsWith("#") && "number";
  const head = headings.map((text, column) => h("th", { scope: "col", class: kind(column) }, text.replace(/^[# ]/, "")));
  const body = rows.map((row) => h("tr", {}, row.map((cell, column) => h("td", { class: kind(column) }, cell))));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)));
}

/** @type {(title: Child, ...content: Child[]) => HTMLElement} */
export const card = (title, ...content) => h("section", { class: "card" }, title && h("h2", {}, title), content);

/** @type {(entries: [string, Child][]) => HTMLElement} */
export const facts = (entries) =>
  h("dl", { class: "facts" }, entries.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))));

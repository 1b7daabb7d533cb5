// Draws a graph from top to bottom, over bands. An edge that spans several rows gets a slot in each, so it never passes
// behind a box.

import { h } from "./dom.js";

/** @typedef {{id: string, band: number, width: number, height: number, element: HTMLElement}} Box */
/** @typedef {{from: string, to: string, class?: string}} Edge */

const [GAP, LANE, ROW_GAP, MARGIN, LABEL] = [24, 10, 28, 16, 96];

/** Within a band, a box lies below all that feed it.
 * @type {(boxes: Box[], edges: Edge[]) => any[][]} */
function rowsOf(boxes, edges) {
  const byId = new Map(boxes.map((box) => [box.id, Object.assign(box, { depth: 0, links: [] })]));
  const inner = edges.map(({ from, to }) => [byId.get(from), byId.get(to)]).filter(([from, to]) => from.band === to.band);
  // A spec that is refused may go in a circle, so the number of rounds is fixed.
  for (let round = 0; round < boxes.length; round++) {
    for (const [from, to] of inner) to.depth = Math.min(boxes.length, Math.max(to.depth, from.depth + 1));
  }
  const place = (box) => box.band * (boxes.length + 1) + box.depth;
  const places = [...new Set(boxes.map(place))].sort((a, b) => a - b);
  const rows = places.map((wanted) => boxes.filter((box) => place(box) === wanted));
  rows.forEach((row, index) => row.forEach((box) => (box.row = index)));
  return rows;
}

/** The boxes and slots along an edge, from top to bottom.
 * @type {(ends: any[], rows: any[][]) => any[]} */
function thread(ends, rows) {
  const [top, bottom] = [...ends].sort((a, b) => a.row - b.row);
  const way = [top];
  for (let row = top.row + 1; row < bottom.row; row++) {
    way.push({ row, width: 0, height: 0, links: [] });
    rows[row].push(way.at(-1));
  }
  way.push(bottom);
  way.slice(1).forEach((next, index) => (next.links.push(way[index]), way[index].links.push(next)));
  return way;
}

/** Puts each of a row as near to where it wants to be as its neighbours allow.
 * @type {(row: any[], wish: (item: any) => number) => void} */
function settle(row, wish) {
  row.forEach((item) => (item.wish = wish(item)));
  row.sort((a, b) => a.wish - b.wish);
  const runs = [];
  row.forEach((item, index) => {
    const before = row[index - 1];
    item.offset = before ? before.offset + (before.width + item.width) / 2 + (before.width || item.width ? GAP : LANE) : 0;
    runs.push({ items: [item], start: item.wish - item.offset });
    while (runs.length > 1 && runs.at(-2).start > runs.at(-1).start) {
      const items = runs.splice(-2).flatMap((run) => run.items);
      runs.push({ items, start: items.reduce((total, one) => total + one.wish - one.offset, 0) / items.length });
    }
  });
  runs.forEach(({ items, start }) => items.forEach((item) => (item.x = start + item.offset)));
}

/** @type {(rows: any[][]) => void} */
function arrange(rows) {
  rows.forEach((row) => settle(row, () => 0));
  for (let sweep = 0; sweep < 40; sweep++) {
    const down = sweep % 2 === 0;
    for (const row of down ? rows : rows.toReversed()) {
      settle(row, (item) => {
        const pulling = item.links.filter((other) => sweep > 12 || other.row < item.row === down);
        // At first, a slight pull to the middle keeps the picture narrow.
        return (sweep > 12 ? 1 : 0.9) * (pulling.length ? pulling.reduce((total, other) => total + other.x, 0) / pulling.length : item.x);
      });
    }
  }
}

/** `bands` has a label, or none, for each number that a box may have.
 * @type {(boxes: Box[], edges: Edge[], bands: any[]) => HTMLElement} */
export function graph(boxes, edges, bands) {
  const find = (id) => boxes.find((box) => box.id === id);
  edges = edges.filter(({ from, to }) => from !== to && find(from) && find(to));
  const rows = rowsOf(boxes, edges);
  const bandOfRow = rows.map(([box]) => box.band);
  const ways = edges.map(({ from, to }) => thread([find(from), find(to)], rows));
  arrange(rows);

  const [all, inset] = [rows.flat(), MARGIN + (bands.some(Boolean) ? LABEL : 0)];
  const left = Math.min(...all.map((item) => item.x - item.width / 2));
  all.forEach((item) => (item.x = Math.round(item.x - left + inset)));
  const width = Math.max(...all.map((item) => item.x + item.width / 2)) + MARGIN;
  const stripes = [];
  let height = 0;
  rows.forEach((row, index) => {
    if (bandOfRow[index] !== stripes.at(-1)?.band) stripes.push({ band: bandOfRow[index], top: height });
    const tallest = Math.max(...row.map((item) => item.height));
    row.forEach((item) => Object.assign(item, { y: height + (ROW_GAP + tallest) / 2, reach: tallest / 2 }));
    stripes.at(-1).bottom = height += tallest + ROW_GAP;
  });

  const lines = ways.flatMap((way, index) => {
    const [first, last] = [way[0], way.at(-1)];
    const bends = way.slice(1).map((next, at) => {
      const [from, to] = [way[at].y + way[at].reach, next.y - next.reach];
      return `V${from}C${way[at].x} ${(from + to) / 2} ${next.x} ${(from + to) / 2} ${next.x} ${to}`;
    });
    const [start, end] = [first.y + first.height / 2, last.y - last.height / 2];
    const tip = edges[index].to === last.id ? `M${last.x} ${end}l-4 -6h8z` : `M${first.x} ${start}l-4 6h8z`;
    const line = h("path", { d: `M${first.x} ${start}${bends.join("")}V${end}` });
    return h("g", { class: `edge ${edges[index].class ?? ""}` }, line, h("path", { class: "tip", d: tip }));
  });
  const ordered = all.filter((item) => item.element);
  for (const { element, x, y, width, height } of ordered) {
    element.style.cssText = `left: ${x - width / 2}px; top: ${y - height / 2}px; width: ${width}px; height: ${height}px`;
  }
  const stripe = ({ band, top, bottom }) =>
    bands[band] && h("div", { class: "band", style: `top: ${top + 2}px; height: ${bottom - top - 4}px` }, bands[band]);
  const drawing = h("div", { class: "drawing", style: `width: ${width}px; height: ${height}px` },
    h("svg", { width, height, "aria-hidden": "true" }, lines), ordered.map((box) => box.element));
  return h("div", { class: "scroll" }, h("div", { class: "graph", style: `min-width: ${width}px` }, stripes.map(stripe), drawing));
}

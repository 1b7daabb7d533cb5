// A query's result as lines over times or numbers, or as bars over anything else.

import { count, h } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [1100, 380, 60, 50, 14, 34];
const [MOST_SERIES, MOST_BARS] = [6, 60];

/** Round values that enclose a range.
 * @type {(low: number, high: number) => number[]} */
function ticks(low, high) {
  const rough = (high - low || 1) / 5;
  const step = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(rough))).find((size) => size >= rough);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(2, Math.ceil(high / step) - first + 1) }, (_, index) => +((first + index) * step).toPrecision(12));
}

/** @type {(text: string, length: number) => string} */
const cut = (text, length) => (text.length > length ? text.slice(0, length - 1) + "…" : text);

/** @type {(result: {columns: any[], rows: (string | null)[][]}) => HTMLElement} */
export function chart({ columns, rows }) {
  const series = columns.map((column, at) => ({ ...column, at })).slice(1).filter((column) => column.number).slice(0, MOST_SERIES);
  if (!series.length || !rows.length) {
    return h("p", { class: "muted" }, "A chart needs rows with a first column for its axis, and another one of numbers.");
  }
  const position = ([cell]) => (columns[0].time ? Date.parse(cell) : parseFloat(cell));
  const isLine = (columns[0].time || columns[0].number) && rows.length > 1 && rows.every((row) => Number.isFinite(position(row)));
  const shown = isLine ? rows.toSorted((a, b) => position(a) - position(b)) : rows.slice(0, MOST_BARS);
  const points = ({ at }) => shown.map((row, index) => ({ row, index, value: parseFloat(row[at]) })).filter(({ value }) => Number.isFinite(value));
  const values = series.flatMap(points).map(({ value }) => value);
  const marks = ticks(Math.min(0, ...values), Math.max(0, ...values));
  const y = (value) => HEIGHT - BOTTOM - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (HEIGHT - BOTTOM - TOP);
  const [room, start] = [WIDTH - LEFT - RIGHT, position(shown[0])];
  const x = (index) => LEFT + room * (isLine ? (position(shown[index]) - start) / (position(shown.at(-1)) - start || 1) : (index + 0.5) / shown.length);

  const grid = marks.map((mark) => [
    h("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y(mark), y2: y(mark) }),
    h("text", { x: LEFT - 8, y: y(mark) + 4, "text-anchor": "end" }, Math.abs(mark) < 10 ? mark : count(mark)),
  ]);
  let taken = -Infinity;
  const labels = shown.map(([cell], index) => {
    const text = cut(cell ?? "null", isLine ? 19 : 14);
    if (x(index) - 3.6 * text.length < taken) return null;
    taken = x(index) + 3.6 * text.length + 10;
    return h("text", { x: x(index), y: HEIGHT - 12, "text-anchor": "middle" }, text);
  });
  const draw = (column, number) => {
    const tip = ({ row }) => h("title", {}, `${row[0]}: ${column.name} ${row[column.at]}`);
    const width = Math.min(80, (0.8 * room) / shown.length / series.length);
    const bar = (point) => h("rect", {
      x: x(point.index) + (number - series.length / 2) * width, width,
      y: Math.min(y(0), y(point.value)), height: Math.abs(y(0) - y(point.value)),
    }, tip(point));
    const dot = (point) => h("circle", { cx: x(point.index), cy: y(point.value), r: shown.length > 100 ? 1.5 : 3 }, tip(point));
    const line = h("path", { d: points(column).map(({ index, value }, at) => `${at ? "L" : "M"}${x(index)} ${y(value)}`).join("") });
    return h("g", { class: `series s${number}` }, isLine ? [line, points(column).map(dot)] : points(column).map(bar));
  };
  const title = `${series.map(({ name }) => name).join(", ")} by ${columns[0].name}`;
  return h("figure", { class: "chart" },
    h("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title }, grid, labels, series.map(draw)),
    h("figcaption", {},
      series.map(({ name }, number) => h("span", { class: `key s${number}` }, name)),
      h("span", { class: "muted" }, `by ${columns[0].name}`, shown.length < rows.length && `, the first ${shown.length} rows`)),
  );
}

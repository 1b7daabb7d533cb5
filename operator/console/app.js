// Picks the page by the address, and keeps it up to date.

import { catalog } from "./catalog.js";
import { call, h, patch } from "./dom.js";
import { overview } from "./overview.js";
import { pipeline } from "./pipeline.js";
import { query } from "./query.js";

const EVERY = 2000;
const [main, offline, theme] = ["main", "#offline", "#theme"].map((selector) => document.querySelector(selector));

let cluster = null;
/** The dead letters of one pipeline. */
let letters = {};

/** @type {() => string[]} */
function address() {
  const parts = location.hash.split("/").slice(1);
  try {
    return parts.map(decodeURIComponent);
  } catch {
    return parts;
  }
}

function draw() {
  const [page = "overview", ...rest] = address();
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.pages.split(" ").includes(page) ? "page" : null;
  }
  document.title = [...rest.slice(1, 3).reverse(), "Tailrace"].join(" · ");
  if (!cluster) return;
  // It holds what has been typed, so it is never patched.
  if (page === "query") {
    const box = query(cluster, ...rest);
    if (!box.isConnected) main.replaceChildren(box);
    return;
  }
  if (main.querySelector("form")) main.replaceChildren();
  const own = letters.of === rest.slice(0, 2).join("/") ? letters : {};
  const pages = { pipeline: () => pipeline(cluster, own, ...rest), catalog: () => catalog(cluster, ...rest) };
  patch(main, h("main", {}, Object.hasOwn(pages, page) ? pages[page]() : overview(cluster, ...rest)));
}

async function fetchLetters() {
  const [page, ...rest] = address();
  const of = rest.slice(0, 2).join("/");
  if (page !== "pipeline" || (letters.of === of && Date.now() - letters.time < 2 * EVERY)) return;
  const path = `api/dead-letters/${rest.slice(0, 2).map(encodeURIComponent).join("/")}`;
  letters = { of, time: Date.now(), ...(await call(path).then((all) => ({ all }), (error) => ({ error }))) };
  draw();
}

async function refresh() {
  try {
    if (!document.hidden || !cluster) cluster = await call("api/overview");
    offline.hidden = true;
  } catch (error) {
    offline.textContent = `This page is not up to date: ${error.message}`;
    offline.hidden = false;
  }
  draw();
  await fetchLetters();
  setTimeout(refresh, EVERY);
}

/** @type {(scheme: string) => void} */
function setTheme(scheme) {
  document.documentElement.style.colorScheme = scheme;
  theme.textContent = scheme === "dark" ? "Light theme" : "Dark theme";
}

theme.addEventListener("click", () => {
  localStorage.theme = document.documentElement.style.colorScheme === "dark" ? "light" : "dark";
  setTheme(localStorage.theme);
});
addEventListener("hashchange", ({ oldURL, newURL }) => {
  draw();
  fetchLetters();
  // Within one pipeline or the catalog, the chosen link keeps the focus.
  const place = (url) => new URL(url).hash.replace(/^(#\/catalog).*/, "$1").split("/").slice(0, 4).join();
  if (place(oldURL) !== place(newURL)) main.focus({ preventScroll: true }), scrollTo(0, 0);
});
setTheme(localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
refresh();

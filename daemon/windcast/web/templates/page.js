const REFRESH_MS = 2000;
const TIMEOUT_MS = 15000;
// A page that is slow to make is asked for less often.
const REST_PER_MS_OF_WORK = 20;
const LONGEST_REST_MS = 15000;
// For how long an answer may be overdue before the page says that it is old.
const GRACE_MS = 6000;
const cursor = document.getElementById("cursor");
const readout = document.getElementById("readout");
const lost = document.getElementById("lost");
let currentUntil = Date.now() + REFRESH_MS + GRACE_MS;
let nextRefresh = null; // The timer, or null while a request is out.
let pointed = null; // The chart under the pointer, by its number, and how far across it in percent.

const charts = () => [...document.querySelectorAll(".hover")];
const plotOf = (chart) => chart.querySelector(".grid").getBoundingClientRect();

function nearest(chart, percent) {
  if (chart.parsed !== chart.dataset.readouts) chart.entries = JSON.parse((chart.parsed = chart.dataset.readouts));
  const gaps = chart.entries.map(([x]) => Math.abs(x - percent));
  return gaps.indexOf(Math.min(...gaps));
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function showReadout() {
  const chart = pointed && charts()[pointed.chart];
  const index = chart ? nearest(chart, pointed.percent) : -1;
  cursor.hidden = readout.hidden = index < 0;
  if (index < 0) return;
  const [percent, title, lines] = chart.entries[index];
  const rows = lines.map(([label, value]) => element("p", element("span", label), element("b", value)));
  readout.replaceChildren(element("b", title), ...rows);
  const plot = plotOf(chart);
  const x = plot.left + (plot.width * percent) / 100;
  const top = `${plot.top + scrollY}px`;
  Object.assign(cursor.style, { left: `${x}px`, top, height: `${plot.height}px` });
  readout.style.left = "0";
  const left = x > innerWidth / 2 ? x - readout.offsetWidth - 10 : x + 10;
  const rightmost = document.documentElement.clientWidth - readout.offsetWidth - 4;
  Object.assign(readout.style, { left: `${Math.max(4, Math.min(left, rightmost))}px`, top });
}

function point(event) {
  const chart = event.target.closest?.(".hover");
  const plot = chart && plotOf(chart);
  pointed = chart && { chart: charts().indexOf(chart), percent: (100 * (event.clientX - plot.left)) / plot.width };
  showReadout();
}

function stepWithKeys(event) {
  const chart = event.target.closest?.(".hover");
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const number = charts().indexOf(chart);
  const index = chart && move ? nearest(chart, pointed?.chart === number ? pointed.percent : 100) : -1;
  pointed = index < 0 ? null : { chart: number, percent: (chart.entries[index + move] ?? chart.entries[index])[0] };
  showReadout();
}

// Changes `shown` to equal `fresh`, and keeps the nodes that stay. So a selection, the focus, a click that is under way
// and a scrolled table all survive, and none of them is a reason to hold an update back.
function update(shown, fresh) {
  if (shown.nodeType !== Node.ELEMENT_NODE) {
    if (shown.data !== fresh.data) shown.data = fresh.data;
    return;
  }
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === shown.getAttribute(name)) continue; // The reader opens and closes.
    if (value === null) shown.removeAttribute(name);
    else shown.setAttribute(name, value);
  }
  const identity = (node) => `${node.nodeName} ${node.id || node.dataset?.key || ""}`;
  const unused = new Map();
  for (const node of shown.childNodes) {
    if (!unused.has(identity(node))) unused.set(identity(node), []);
    unused.get(identity(node)).push(node);
  }
  const children = [...fresh.childNodes].map((node) => {
    const kept = unused.get(identity(node))?.shift();
    if (kept) update(kept, node);
    return kept ?? node;
  });
  for (const node of [...unused.values()].flat()) node.remove();
  let place = shown.firstChild;
  for (const node of children) {
    if (node === place) place = place.nextSibling;
    else shown.insertBefore(node, place);
  }
}

function show(fresh) {
  const focused = document.activeElement;
  update(document.querySelector("main"), fresh);
  // An element that was moved has lost the focus.
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
  showReadout();
}

// Goes by the clock, so it also holds for a request that hangs, a tab that was hidden and a computer that slept.
function markIfOld() {
  lost.hidden = Date.now() < currentUntil;
}

async function fetchMain() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main") : null;
  } catch {
    return null;
  }
}

async function refresh() {
  clearTimeout(nextRefresh);
  nextRefresh = null;
  const [asked, started] = [Date.now(), performance.now()];
  const fresh = document.hidden ? null : await fetchMain();
  const work = performance.now() - started;
  const rest = Math.max(REFRESH_MS, Math.min(REST_PER_MS_OF_WORK * work, LONGEST_REST_MS));
  nextRefresh = setTimeout(refresh, rest);
  if (fresh) {
    show(fresh);
    currentUntil = asked + rest + 2 * Math.min(work, TIMEOUT_MS) + GRACE_MS;
  } else if (!document.hidden) {
    currentUntil = 0;
  }
  markIfOld();
}

function wake() {
  markIfOld();
  if (nextRefresh !== null) refresh();
}

for (const name of ["pointerdown", "pointermove"]) addEventListener(name, point);
addEventListener("keydown", stepWithKeys);
addEventListener("visibilitychange", wake);
setInterval(markIfOld, 1000);
nextRefresh = setTimeout(refresh, REFRESH_MS);

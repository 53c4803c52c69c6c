// The reader's choices. They are kept in the address, so that Back, reload and a link restore them.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const solvers = new Map(data.solvers.map((solver) => [solver.name, solver]));
const names = (entries) => entries.map((entry) => entry.name);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Each choice has its usual value, and reads the address's texts for it. What it cannot use, as
// from a link to an earlier report, reads as undefined.
const oneOf = (known) => ({ usual: known[0], read: ([text]) => known.find((name) => name === text) });
const someSolvers = (usual) => ({ usual: names(usual), read: (texts) => texts.filter((name) => solvers.has(name)) });
const number = (usual, low, high) => ({
  usual,
  read: ([text]) => (text !== "" && Number(text) >= low && Number(text) <= high ? Number(text) : undefined),
});
const MOST_ZOOM = 16;
const CHOICES = {
  solvers: someSolvers(data.solvers.filter((solver) => solver.picked)),
  starred: someSolvers(data.solvers.filter((solver) => solver.highlighted)),
  cost: oneOf(["seconds", "passes"]),
  series: oneOf(names(data.doses)),
  problem: oneOf(names(data.problems)),
  rows: oneOf(["", ...names(data.problems)]), // the problem whose rows the tables show
  material: oneOf(["", ...data.problems.flatMap((problem) => names(problem.images?.materials ?? []))]),
  difference: { usual: false, read: ([text]) => text === "true" },
  level: number(null, -Number.MAX_VALUE, Number.MAX_VALUE), // null: the material's own
  window: number(null, Number.MIN_VALUE, Number.MAX_VALUE),
  plane: oneOf(["", "axial", "coronal", "sagittal"]),
  axial: number(null, 0, Infinity), // a slice's index; null: the central one
  coronal: number(null, 0, Infinity),
  sagittal: number(null, 0, Infinity),
  zoom: number(1, 1, MOST_ZOOM),
  x: number(0.5, 0, 1), // the point that is zoomed to, in shares of the image from its top left
  y: number(0.5, 0, 1),
  z: number(0.5, 0, 1),
};
const ADDRESS_DELAY_MS = 150; // browsers refuse to change the address as often as a drag would

const chosen = choicesInAddress();
const followers = [];
let addressTimer;
const shownProblem = () => data.problems.find((problem) => problem.name === chosen.problem);
const isSame = (a, b) => JSON.stringify(a) === JSON.stringify(b);

function choicesInAddress() {
  const query = new URLSearchParams(location.search);
  const read = (key) => (query.has(key) ? CHOICES[key].read(query.getAll(key)) : undefined);
  return Object.fromEntries(Object.keys(CHOICES).map((key) => [key, read(key) ?? CHOICES[key].usual]));
}

function writeAddress() {
  const address = new URL(location);
  for (const [key, { usual }] of Object.entries(CHOICES)) {
    address.searchParams.delete(key);
    if (isSame(chosen[key], usual)) continue;
    const texts = [chosen[key]].flat();
    for (const text of texts.length ? texts : [""]) address.searchParams.append(key, text);
  }
  try {
    history.replaceState(null, "", address);
  } catch {
    // A page in a sandboxed frame, as in MLflow's artifact viewer, has no address of its own.
  }
}

// Calls `show` now, and whenever one of these choices changes.
function follow(keys, show) {
  followers.push({ keys, show });
  show();
}

// `gradual` is for the many small changes of a drag.
function choose(changes, { gradual = false } = {}) {
  const changed = Object.keys(changes).filter((key) => !isSame(changes[key], chosen[key]));
  Object.assign(chosen, changes);
  clearTimeout(addressTimer);
  if (gradual) addressTimer = setTimeout(writeAddress, ADDRESS_DELAY_MS);
  else writeAddress();
  for (const { keys, show } of followers) {
    if (keys.some((key) => changed.includes(key))) show();
  }
}

// `also` are choices that this one resets.
function bindSelect(id, key, also = {}) {
  const box = byId(id);
  box?.addEventListener("change", () => choose({ [key]: box.value, ...also }));
  if (box) follow([key], () => (box.value = chosen[key]));
}

addEventListener("popstate", () => choose(choicesInAddress()));

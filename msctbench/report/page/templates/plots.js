// The charts: each track's Pareto front, error against dose, and one problem's curves.
"use strict";
const COST_TITLES = { seconds: "solver seconds", passes: "projector passes", iterations: "iteration" };
const CROSS_INSET = 0.03; // of an axis's length
const CROSS_ROWS = 4;
const picked = (lines) => lines.filter((line) => isPicked(line.solver));
const solversOf = (lines) => [...new Set(lines.map((line) => line.solver))];
const positive = (values) => values.filter((value) => value > 0);
const least = (values) => values.reduce((a, b) => Math.min(a, b));
const most = (values) => values.reduce((a, b) => Math.max(a, b));

// `marked` says whose clock gave x, if it is not this machine's.
function trace(line, x, y, { marked = "", detail = "", ...more } = {}) {
  const { colour, dashes } = solvers.get(line.solver);
  const starred = isStarred(line.solver);
  return {
    x,
    y,
    type: "scatter",
    mode: "lines",
    name: literal(line.solver),
    meta: literal([line.solver, detail, marked].filter(Boolean).join(", ")),
    hovertemplate: "%{meta}<br>%{y:.3g} at %{x:.3g}<extra></extra>",
    line: { color: colour, width: starred ? 4 : 1.6, dash: dashes || "solid" },
    marker: { color: colour, size: starred ? 13 : 9, symbol: marked ? "circle-open" : "circle" },
    opacity: !starred && chosen.starred.some(isPicked) ? 0.75 : 1,
    zorder: starred ? 1 : 0,
    ...more,
  };
}

// In decades, with a little room at each end.
function rangeOf(values) {
  const known = positive(values);
  if (!known.length) return [-0.5, 0.5];
  const [low, high] = [least(known), most(known)].map(Math.log10);
  const room = Math.max(0.05 * (high - low), 0.05);
  return [low - room, high + room];
}

// It holds the `results`: first iterates and runs that blow up lie far above, and would squash them.
function errorRange(results) {
  const known = positive(results).length ? positive(results) : [1];
  return [0.75 * least(known), Math.max(4 * least(known), 1.4 * most(known))].map(Math.log10);
}

function costAxis(cost, lines, values) {
  const marks = new Set(cost === "seconds" ? lines.map((line) => line.clock).filter(Boolean) : []);
  return { title: COST_TITLES[cost] + (marks.size ? ` (hollow: ${[...marks].join(" or ")})` : ""), range: rangeOf(values) };
}

// The stops that no other beats in both cost and error.
function paretoFront(stops) {
  const best = [];
  for (const stop of stops.toSorted((a, b) => a.x - b.x || a.y - b.y)) {
    if (!best.length || stop.y < best.at(-1).y) best.push(stop);
  }
  return best;
}

// Each solver's name beside its stop, clear of the front's steps.
function stopNames(stops, front, xRange, yRange, area) {
  const share = (value, [low, high]) => (Math.log10(value) - low) / (high - low);
  const pixels = ({ x, y }) => ({ x: area.width * share(x, xRange), y: area.height * (1 - share(y, yRange)) });
  const corners = front.map(pixels);
  const steps = corners.slice(1).flatMap(({ x, y }, place) => [
    { left: corners[place].x, right: x, top: corners[place].y - 2, bottom: corners[place].y + 2 },
    { left: x - 2, right: x + 2, top: corners[place].y, bottom: y },
  ]);
  const dots = stops.map((stop) => ({ ...pixels(stop), lines: wrapped(stop.solver) }));
  const frame = { left: 0, right: area.width + MARGIN.r, top: 0, bottom: area.height };
  return placeNames(dots, steps, frame).map(({ dx, dy }, place) => {
    const { solver, x, y } = stops[place];
    const color = solvers.get(solver).colour;
    const pointer = { ax: dx, ay: dy, arrowcolor: color, arrowwidth: 0.7, arrowhead: 0, standoff: DOT_RADIUS };
    return { x: Math.log10(x), y: Math.log10(y), text: literalLines(dots[place].lines), font: { color }, bgcolor: "rgba(255,255,255,0.8)", borderpad: 0, ...pointer };
  });
}

function frontChart(track) {
  const { cost } = chosen;
  const lines = picked(track.lines).filter((line) => line[cost][1].at(-1) > 0);
  const stops = lines.map((line) => {
    const [x, y] = line[cost];
    return { solver: line.solver, x: x.at(-1), y: y.at(-1), marked: cost === "seconds" ? line.clock : "" };
  });
  const traces = lines.flatMap((line, place) => {
    const { x, y, marked } = stops[place];
    return [trace(line, ...line[cost], { marked }), trace(line, [x], [y], { marked, mode: "markers" })];
  });
  const front = paretoFront(stops.filter((stop) => !stop.marked));
  const dotted = { color: "#566170", width: 1, dash: "dot", shape: "hv" };
  const steps = { x: front.map((stop) => stop.x), y: front.map((stop) => stop.y), mode: "lines", line: dotted, hoverinfo: "skip" };
  const x = costAxis(cost, lines, traces.flatMap((own) => own.x));
  const y = { title: track.measure, range: errorRange(stops.map((stop) => stop.y)) };
  return {
    title: `Error against ${COST_TITLES[cost]}: ${track.name}`,
    file: `front ${cost} ${track.name}`,
    traces: [steps, ...traces],
    x,
    y,
    legend: [],
    annotate: (area) => stopNames(stops, front, x.range, y.range, area),
  };
}

// A cross where a diverged run ended, moved to the edge of the axes if it lies beyond them.
// There, each solver has a `row` of its own, so that none hides another.
function cross(line, cost, xRange, yRange, row, about) {
  const [x, y] = [line[cost].at(-1), line.error.at(-1)];
  const within = (value, [low, high], inset) => 10 ** clamp(Math.log10(value), low + CROSS_INSET * (high - low), high - inset * (high - low));
  const top = CROSS_INSET * (1 + (row % CROSS_ROWS));
  const made = trace(line, [within(x ?? 0, xRange, CROSS_INSET)], [within(y ?? Infinity, yRange, top)], { ...about, mode: "markers", zorder: 2 });
  made.hovertemplate = `%{meta}<br>${y == null ? "no finite error" : `${y} at ${x}`}<extra></extra>`;
  made.marker = { ...made.marker, symbol: "x", size: 12 };
  return made;
}

function curvesChart(cost) {
  const problem = shownProblem();
  const lines = picked(problem.lines);
  const diverged = solversOf(lines.filter((line) => line.status === "diverged"));
  const results = lines.filter((line) => line.status !== "diverged").map((line) => line.stop.error);
  const x = costAxis(cost, lines, lines.flatMap((line) => line[cost]));
  const y = { title: problem.measure, range: errorRange(results.length ? results : lines.flatMap((line) => line.error)) };
  const traces = lines.flatMap((line) => {
    const about = { marked: cost === "seconds" ? line.clock : "", detail: `seed ${line.seed}, ${line.status}` };
    const end =
      line.status === "diverged"
        ? cross(line, cost, x.range, y.range, diverged.indexOf(line.solver), about)
        : trace(line, [line.stop[cost]], [line.stop.error], { ...about, mode: "markers" });
    return [trace(line, line[cost], line.error, about), end];
  });
  return { title: `Error against ${COST_TITLES[cost]}: ${problem.name}`, file: `convergence ${cost} ${problem.name}`, traces, x, y, legend: solversOf(lines) };
}

function doseChart() {
  const series = data.doses.find(({ name }) => name === chosen.series);
  const lines = picked(series.lines).filter((line) => positive(line.error).length);
  return {
    title: `Error against dose: ${series.name}`,
    file: `dose ${series.name}`,
    traces: lines.map((line) => trace(line, line.dose, line.error, { mode: "lines+markers" })),
    x: { title: "dose, relative to the scanner's own", range: rangeOf(lines.flatMap((line) => line.dose)) },
    y: { title: series.measure, range: rangeOf(lines.flatMap((line) => line.error)) },
    legend: solversOf(lines),
  };
}

const PICKS = ["solvers", "starred"];
bindSelect("cost", "cost");
bindSelect("dose-series", "series");
document.querySelectorAll(".front").forEach((target, place) => showChart(target, [...PICKS, "cost"], () => frontChart(data.fronts[place])));
if (data.doses.length) showChart(byId("dose-plot"), [...PICKS, "series"], doseChart);
if (data.problems.length) {
  showChart(byId("by-iteration"), [...PICKS, "problem"], () => curvesChart("iterations"));
  showChart(byId("by-cost"), [...PICKS, "problem", "cost"], () => curvesChart(chosen.cost));
}

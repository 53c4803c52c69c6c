// The plots: each track's front, error against dose, and one problem's curves.
"use strict";
// Plotly reads tags in a text, and a solver's name must stay as it is.
const literal = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const isPicked = (line) => solvers.get(line.solver).picked;
const COST_TITLES = { seconds: "solver seconds", passes: "projector passes", iterations: "iteration" };

// `marked` says whose clock gave x, if it is not this machine's.
function trace(line, x, y, { marked = "", detail = "", ...more } = {}) {
  const solver = solvers.get(line.solver);
  const faded = !solver.highlighted && data.solvers.some((other) => other.picked && other.highlighted);
  return {
    x,
    y,
    type: "scatter",
    mode: "lines",
    name: literal(line.solver),
    meta: literal([line.solver, detail, marked].filter(Boolean).join(", ")),
    hovertemplate: "%{meta}<br>%{y:.3g} at %{x:.3g}<extra></extra>",
    line: { color: solver.colour, width: solver.highlighted ? 4 : 1.6, dash: marked ? "dash" : "solid" },
    marker: { color: solver.colour, size: solver.highlighted ? 13 : 9, symbol: marked ? "circle-open" : "circle" },
    opacity: faded ? 0.75 : 1,
    zorder: solver.highlighted ? 1 : 0,
    ...more,
  };
}

// `results` are the errors that the view must hold: first iterates and runs that blow up lie far above.
function draw(target, traces, xTitle, yTitle, results = []) {
  const known = results.filter((error) => error > 0);
  const axis = (text) => ({ type: "log", title: { text, standoff: 6 }, automargin: true, exponentformat: "none", minorloglabels: "complete" });
  const yaxis = axis(yTitle);
  if (known.length) {
    const least = Math.min(...known);
    yaxis.range = [0.75 * least, Math.max(4 * least, 1.4 * Math.max(...known))].map(Math.log10);
  }
  const layout = { xaxis: axis(xTitle), yaxis, margin: { l: 50, r: 10, t: 24, b: 40 }, hovermode: "closest", font: { size: 11 } };
  // A front names its solvers beside their dots. The others need a legend, with each solver once.
  layout.showlegend = !target.classList.contains("front");
  if (!layout.showlegend) layout.margin.r = 100;
  layout.legend = { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false };
  traces.forEach((own, place) => (own.showlegend = traces.findIndex(({ name }) => name === own.name) === place));
  const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]] };
  Plotly.react(target, traces, layout, config);
}

function costTitle(cost, lines) {
  const marks = new Set(cost === "seconds" ? lines.map((line) => line.clock).filter(Boolean) : []);
  return COST_TITLES[cost] + (marks.size ? ` (hollow: ${[...marks].join(" or ")})` : "");
}

// The stops that no other beats in both cost and error.
function pareto(stops) {
  const best = [];
  for (const stop of stops.toSorted((a, b) => a.x - b.x || a.y - b.y)) {
    if (!best.length || stop.y < best.at(-1).y) best.push(stop);
  }
  const line = { color: "#566170", width: 1, dash: "dot", shape: "hv" };
  return { x: best.map((stop) => stop.x), y: best.map((stop) => stop.y), mode: "lines", line, hoverinfo: "skip" };
}

function drawFront(target, front, cost) {
  const lines = front.lines.filter((line) => isPicked(line) && line[cost][0].length);
  const stops = lines.map((line) => {
    const [x, y] = line[cost];
    return { x: x.at(-1), y: y.at(-1), marked: cost === "seconds" ? line.clock : "" };
  });
  const traces = lines.flatMap((line, place) => {
    const { x, y, marked } = stops[place];
    const label = { mode: "markers+text", text: [literal(line.solver)], textposition: "middle right", textfont: { color: solvers.get(line.solver).colour }, cliponaxis: false };
    return [trace(line, ...line[cost], { marked }), trace(line, [x], [y], { marked, ...label })];
  });
  const steps = pareto(stops.filter((stop) => !stop.marked));
  draw(target, [steps, ...traces], costTitle(cost, lines), front.measure, stops.map((stop) => stop.y));
}

function drawCurves(target, problem, cost) {
  const lines = problem.lines.filter(isPicked);
  const traces = lines.flatMap((line) => {
    const about = { marked: cost === "seconds" ? line.clock : "", detail: `seed ${line.seed}, ${line.status}` };
    const diverged = line.status === "diverged";
    const [x, y] = diverged ? [line[cost].at(-1), line.error.at(-1)] : [line.stop[cost], line.stop.error];
    const end = trace(line, [x], [y], { ...about, mode: "markers" });
    if (diverged) end.marker.symbol = "x";
    return [trace(line, line[cost], line.error, about), end];
  });
  const results = lines.filter((line) => line.status !== "diverged").map((line) => line.stop.error);
  draw(target, traces, costTitle(cost, lines), problem.measure, results);
}

function drawDose() {
  const series = data.doses[byId("dose-series").selectedIndex];
  const traces = series.lines.filter(isPicked).map((line) => trace(line, line.dose, line.error, { mode: "lines+markers" }));
  draw(byId("dose-plot"), traces, "dose, relative to the scanner's own", series.measure);
}

function drawProblem() {
  drawCurves(byId("by-iteration"), shownProblem(), "iterations");
  drawCurves(byId("by-cost"), shownProblem(), byId("cost").value);
}

function drawAll() {
  document.querySelectorAll(".front").forEach((target, place) => drawFront(target, data.fronts[place], byId("cost").value));
  if (data.doses.length) drawDose();
  if (data.problems.length) drawProblem();
}

document.addEventListener("choice", drawAll);
byId("cost").addEventListener("change", drawAll);
byId("shown-problem").addEventListener("change", drawProblem);
byId("dose-series")?.addEventListener("change", drawDose);
drawAll();

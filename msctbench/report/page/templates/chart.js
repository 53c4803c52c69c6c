// Draws and saves a chart: {title, file, traces, x, y, legend, annotate}, on logarithmic axes.
// `x` and `y` are {title, range}, with ranges in decades. `legend` lists solvers. `annotate`, if
// there is one, gives annotations for the plot's area in pixels.
"use strict";
const MARGIN = { l: 58, r: 16, t: 28, b: 44, autoexpand: false };
const SAVED = { width: 800, height: 560, titleHeight: 70, pngScale: 3 };
// Plotly reads tags in a text, and a solver's name must stay as it is.
const literal = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
const literalLines = (lines) => lines.map(literal).join("<br>");
const xTicks = (range, area) => logTicks(range, area.width, (text) => textWidth(text) + 14);
const yTicks = (range, area) => logTicks(range, area.height, () => 2 * LINE_HEIGHT);
const areaOf = ({ width, height }, margin) => ({ width: width - margin.l - margin.r, height: height - margin.t - margin.b });

function layoutOf(chart, size, margin) {
  const area = areaOf(size, margin);
  const axis = ({ title, range }, ticks) => ({ type: "log", title: { text: literal(title), standoff: 6 }, range: [...range], tickangle: 0, ...ticks(range, area) });
  return {
    ...size,
    margin,
    font: FONT,
    xaxis: axis(chart.x, xTicks),
    yaxis: axis(chart.y, yTicks),
    annotations: chart.annotate?.(area) ?? [],
    showlegend: false,
    hovermode: "closest",
    // Under a finger, a drag must scroll the page. The plot's own buttons still turn zooming on.
    dragmode: matchMedia("(any-pointer: coarse)").matches ? false : "zoom",
  };
}

function legendEntry(name) {
  const { colour, dashes } = solvers.get(name);
  const entry = element("span", {}, name);
  entry.insertAdjacentHTML("afterbegin", '<svg width="26" height="8"><path d="M0 4H22" stroke-width="2.5"/></svg>');
  Object.assign(entry.querySelector("path").style, { stroke: colour, strokeDasharray: dashes });
  return entry;
}

// With a title and a legend of its own, since it leaves the page.
function save(chart, format) {
  const labels = new Map(chart.legend.map((name) => [literal(name), wrapped(name)]));
  const lines = [...labels.values()].flat();
  const legendWidth = lines.length ? Math.max(...lines.map(textWidth)) + 70 : 0;
  const margin = { ...MARGIN, t: SAVED.titleHeight, r: MARGIN.r + legendWidth };
  const legendHeight = LINE_HEIGHT * lines.length + 8 * labels.size + margin.t + margin.b;
  const size = { width: SAVED.width + legendWidth, height: Math.max(SAVED.height, legendHeight) };
  const traces = chart.traces.map((trace, place) => {
    const showlegend = labels.has(trace.name) && chart.traces.findIndex(({ name }) => name === trace.name) === place;
    return { ...structuredClone(trace), showlegend, name: showlegend ? literalLines(labels.get(trace.name)) : "" };
  });
  const title = { text: literalLines(wrapped(chart.title, 90)), font: { size: 14 } };
  const layout = { ...layoutOf(chart, size, margin), title, showlegend: labels.size > 0 };
  const filename = chart.file.match(/[\p{L}\p{Nd}]+/gu).join("_").slice(0, 150);
  Plotly.downloadImage({ data: traces, layout }, { format, filename, ...size, scale: format === "png" ? SAVED.pngScale : 1 });
}

// Keeps the element `target` showing what `chartOf` gives, as the choices of these `keys` change.
function showChart(target, keys, chartOf) {
  const legend = element("div", { className: "legend" });
  const buttons = ["svg", "png"].map((format) => element("button", { textContent: format.toUpperCase(), onclick: () => save(chartOf(), format) }));
  target.after(legend, element("div", { className: "save note" }, "Save as", ...buttons));
  const size = () => ({ width: target.clientWidth, height: target.clientHeight });
  const config = { displaylogo: false, doubleClick: "reset", modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "resetScale2d"]] };

  function draw() {
    const chart = chartOf();
    Plotly.react(target, chart.traces, layoutOf(chart, size(), MARGIN), config);
    legend.replaceChildren(...chart.legend.map(legendEntry));
  }

  follow(keys, draw);
  new ResizeObserver(() => target.layout.width !== target.clientWidth && draw()).observe(target);
  target.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.includes("range"))) return;
    const area = areaOf(size(), MARGIN);
    const [x, y] = [xTicks(target.layout.xaxis.range, area), yTicks(target.layout.yaxis.range, area)];
    Plotly.relayout(target, { "xaxis.tickvals": x.tickvals, "xaxis.ticktext": x.ticktext, "yaxis.tickvals": y.tickvals, "yaxis.ticktext": y.ticktext });
  });
}

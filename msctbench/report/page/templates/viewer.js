// The image viewer: every picked solver's maps under one window, level and zoom.
"use strict";
const CLICK_PIXELS = 4; // a pointer that moves further is dragging
let shown = []; // for each tile and plane: {canvas, view, values, readout, isDifference}
let latestRequest = 0;
let dragged = 0;
const rounded = (value) => Number(value.toPrecision(4));
const shownImages = () => shownProblem().images;
const hasTruth = () => shownImages().tiles[0].solver === null;
const showsDifferences = () => chosen.difference && hasTruth();
const material = () => shownImages().materials.find(({ name }) => name === chosen.material) ?? shownImages().materials[0];
const shownViews = () => shownImages().views.filter(({ name }) => !name || !chosen.plane || name === chosen.plane);

// The format is that of `viewer.py`: whole steps, with the sign in the lowest bit, byte by byte.
async function unpack(tile) {
  const packed = Uint8Array.from(atob(tile.packed), (sign) => sign.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4;
  return new Int32Array(count).map((_, place) => {
    const code = bytes[place] | (bytes[count + place] << 8) | (bytes[2 * count + place] << 16) | (bytes[3 * count + place] << 24);
    return (code >>> 1) ^ -(code & 1);
  });
}

// Among the slices that the page holds of this view, the place of the one nearest to the choice.
function slicePlace(view) {
  const distances = view.slices.map((slice) => Math.abs(slice - (chosen[view.name] ?? Math.floor(view.depth / 2))));
  return distances.indexOf(Math.min(...distances));
}

// The chosen material and slice, row by row. A value that was too large to pack is infinite.
function plane(steps, view) {
  const { materials } = shownImages();
  const [perSlice, perRow, perColumn] = view.strides;
  const start = (materials.indexOf(material()) * steps.length) / materials.length + view.offset + slicePlace(view) * perSlice;
  const step = 10 ** -material().decimals;
  const [rows, columns] = view.shape;
  return new Float64Array(rows * columns).map((_, place) => {
    const count = steps[start + Math.floor(place / columns) * perRow + (place % columns) * perColumn];
    return count * (Math.abs(count) < data.mostSteps ? step : Infinity);
  });
}

function usualWindow(isDifference) {
  const [low, high] = material().window;
  return isDifference ? { level: 0, window: (high - low) / 2 } : { level: (low + high) / 2, window: high - low };
}

function chosenWindow() {
  const usual = usualWindow(showsDifferences());
  return { level: chosen.level ?? usual.level, window: chosen.window ?? usual.window };
}

function paint() {
  for (const { canvas, values, isDifference } of shown) {
    // Beside differences, the truth itself keeps its usual window.
    const { level, window: width } = isDifference === showsDifferences() ? chosenWindow() : usualWindow(false);
    const picture = new ImageData(canvas.width, canvas.height);
    values.forEach((value, place) => {
      picture.data.fill(255 * ((value - level) / width + 0.5), 4 * place, 4 * place + 3);
      picture.data[4 * place + 3] = 255;
    });
    canvas.getContext("2d").putImageData(picture, 0, 0);
  }
}

function magnify() {
  const half = 0.5 / chosen.zoom;
  for (const { canvas, view } of shown) {
    const [down, across] = view.axes.map((axis) => 100 * (half - clamp(chosen[axis], half, 1 - half)));
    canvas.style.transform = `scale(${chosen.zoom}) translate(${across}%, ${down}%)`;
  }
}

// Where the pointer is, down and across, in shares of the image.
function pointedAt(event) {
  const box = event.currentTarget.getBoundingClientRect();
  return [(event.clientY - box.top) / box.height, (event.clientX - box.left) / box.width].map((share) => clamp(share, 0, 0.9999));
}

function valueText(value, isDifference) {
  if (!Number.isFinite(value)) return "out of range";
  const number = Number(value.toFixed(Math.max(material().decimals, 0)));
  return `${isDifference && number > 0 ? "+" : ""}${number} ${material().unit}`;
}

// Dragging changes the window (across) and the level (up and down); pointing reads every tile.
function onPointer(event, view) {
  dragged = event.type === "pointerdown" ? 0 : dragged + Math.hypot(event.movementX, event.movementY);
  if (event.buttons && event.pointerType === "mouse" && dragged > CLICK_PIXELS) {
    const { clientWidth, clientHeight } = event.currentTarget;
    const { level, window: width } = chosenWindow();
    const changes = { level: rounded(level + (width * event.movementY) / clientHeight), window: rounded(width * Math.exp(event.movementX / clientWidth)) };
    choose(changes, { gradual: true });
  }
  const [row, column] = pointedAt(event).map((share, axis) => Math.floor(share * view.shape[axis]));
  for (const { values, readout, isDifference } of shown.filter((entry) => entry.view === view)) {
    readout.value = valueText(values[row * view.shape[1] + column], isDifference);
  }
}

function centreOn(event, view) {
  const [down, across] = pointedAt(event).map(rounded);
  choose({ [view.axes[0]]: down, [view.axes[1]]: across });
}

function planeCanvas(view) {
  const canvas = element("canvas", { height: view.shape[0], width: view.shape[1] });
  canvas.style.aspectRatio = 1 / view.aspect;
  for (const kind of ["pointermove", "pointerdown"]) canvas.addEventListener(kind, (event) => onPointer(event, view));
  canvas.addEventListener("click", (event) => {
    // The second click of a double one finds the point that the first has centred.
    if (event.detail > 1) choose({ zoom: Math.min(2 * chosen.zoom, MOST_ZOOM) });
    else if (dragged <= CLICK_PIXELS) centreOn(event, view);
  });
  return canvas;
}

const sliceName = (view) => `${view.name} ${view.slices[slicePlace(view)] + 1}/${view.depth}`;

// `steps` are the tile's, and `truth` the steps to subtract, if any.
function tileFigure(tile, steps, truth) {
  const readout = element("output");
  const planes = shownViews().map((view) => {
    const canvas = planeCanvas(view);
    const values = plane(steps, view);
    if (truth) plane(truth, view).forEach((value, place) => (values[place] -= value));
    shown.push({ canvas, view, values, readout, isDifference: Boolean(truth) });
    return element("div", {}, element("div", { className: "frame" }, canvas), element("span", { className: "plane-name" }, view.name && sliceName(view)));
  });
  const name = tile.solver === null ? "truth" : `${tile.solver}${truth ? " minus the truth" : ""}, ${tile.caption}`;
  const caption = element("figcaption", {}, element("span", {}, name), readout);
  return element("figure", { className: isStarred(tile.solver) ? "highlighted" : "" }, caption, element("div", { className: "planes" }, ...planes));
}

async function showTiles() {
  const request = ++latestRequest;
  const images = shownImages();
  if (!images) return;
  const tiles = images.tiles.filter((tile) => tile.solver === null || isPicked(tile.solver));
  const steps = await Promise.all(tiles.map((tile) => (tile.steps ??= unpack(tile))));
  if (request !== latestRequest) return; // the user has chosen again meanwhile
  shown = [];
  byId("tiles").classList.toggle("wide", shownViews().length > 1);
  byId("tiles").replaceChildren(...tiles.map((tile, place) => tileFigure(tile, steps[place], showsDifferences() && place > 0 && steps[0])));
  paint();
  magnify();
}

function viewerNote() {
  const images = shownImages();
  if (!images) return "This page has no images of this problem.";
  const absent = solversOf(picked(shownProblem().lines)).filter((name) => !images.tiles.some((tile) => tile.solver === name));
  return [
    `Seed ${images.seed}, at the iterate chosen without the truth.`,
    "Drag on an image to change the window and level of all. Double-click to zoom in, and click to centre a point.",
    images.views.some((view) => view.slices.length < view.depth) ? "To keep the page small, only some slices are in it; --all-figures brings in the rest." : "",
    absent.length ? `No images here for ${absent.join(", ")}.` : "",
  ].join(" ");
}

function sliceSlider(view) {
  const slider = element("input", { type: "range", id: `${view.name}-slider`, min: 0, max: view.slices.length - 1, autocomplete: "off" });
  slider.addEventListener("input", () => choose({ [view.name]: view.slices[slider.valueAsNumber] }, { gradual: true }));
  return element("label", {}, view.name, slider);
}

// The controls that depend on the problem.
function buildControls() {
  const images = shownImages();
  byId("viewer").hidden = !images;
  if (!images) return;
  byId("material").replaceChildren(...images.materials.map(({ name }) => new Option(name, name)));
  byId("difference-label").hidden = !hasTruth();
  byId("volume").hidden = images.views.length === 1;
  byId("slices").replaceChildren(...images.views.filter((view) => view.name).map(sliceSlider));
}

function showControls() {
  byId("viewer-note").textContent = viewerNote();
  if (!shownImages()) return;
  const { name, unit, window: [low, high] } = material();
  const span = high - low;
  byId("material").value = name;
  byId("unit").textContent = unit;
  byId("difference").checked = showsDifferences();
  byId("zoom").value = Math.log2(chosen.zoom);
  byId("zoom-text").textContent = `${chosen.zoom}×`;
  Object.assign(byId("level-slider"), { min: low - span / 2, max: high + span / 2 });
  Object.assign(byId("window-slider"), { min: span / 250, max: 2 * span });
  for (const [id, value] of Object.entries(chosenWindow())) {
    byId(`${id}-slider`).value = value;
    // Rewriting an equal number would undo what is being typed, as the zero of "1.05".
    if (byId(id).valueAsNumber !== value) byId(id).value = rounded(value);
  }
  for (const view of shownImages().views.filter(({ name }) => name)) {
    const slider = byId(`${view.name}-slider`);
    slider.value = slicePlace(view);
    slider.parentNode.hidden = !shownViews().includes(view);
  }
}

if (data.problems.length) {
  const usual = (...keys) => Object.fromEntries(keys.map((key) => [key, CHOICES[key].usual]));
  const windowing = ["level", "window"];
  const slicing = ["axial", "coronal", "sagittal"];
  const zooming = ["zoom", "x", "y", "z"];
  bindSelect("shown-problem", "problem", usual(...windowing, ...slicing, ...zooming));
  bindSelect("plane", "plane");
  byId("material").addEventListener("change", ({ target }) => choose({ material: target.value, ...usual(...windowing) }));
  byId("difference").addEventListener("change", ({ target }) => choose({ difference: target.checked, ...usual(...windowing) }));
  byId("zoom").addEventListener("input", ({ target }) => choose({ zoom: Number((2 ** target.value).toFixed(1)) }, { gradual: true }));
  byId("reset").addEventListener("click", () => choose(usual(...windowing, ...zooming)));
  for (const id of windowing) {
    byId(`${id}-slider`).addEventListener("input", ({ target }) => choose({ [id]: rounded(target.valueAsNumber) }, { gradual: true }));
    // An empty or impossible entry changes nothing, and is undone when the box is left.
    byId(id).addEventListener("input", ({ target }) => choose({ [id]: CHOICES[id].read([target.value]) ?? chosen[id] }));
    byId(id).addEventListener("blur", showControls);
  }
  follow(["problem"], buildControls);
  follow(Object.keys(CHOICES), showControls);
  follow([...PICKS, "problem", "material", "difference", "plane", ...slicing], showTiles);
  follow(windowing, () => shownImages() && paint());
  follow(zooming, magnify);
}

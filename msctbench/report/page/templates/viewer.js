// The image viewer: every picked solver's maps under one window and level.
"use strict";
let shown = []; // a canvas for each tile and view, with its values
let latestRequest = 0;
const material = () => shownProblem().images.materials[byId("material").selectedIndex];
const rounded = (value) => Number(value.toPrecision(4));

// The format is that of `viewer.py`: levels by material and view, low bytes before high ones.
async function unpack(tile) {
  const packed = Uint8Array.from(atob(tile.packed), (sign) => sign.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 2;
  return Uint16Array.from({ length: count }, (_, place) => bytes[place] + 256 * bytes[count + place]);
}

// The chosen material's values, an array for each view.
async function planes(tile, images, index) {
  const levels = await (tile.levels ??= unpack(tile));
  const [low, high] = images.materials[index].range;
  const step = (high - low) / (data.levels - 1);
  let start = (index * levels.length) / images.materials.length;
  return images.views.map(({ shape: [rows, columns] }) => {
    const own = levels.subarray(start, (start += rows * columns));
    return Float32Array.from(own, (level) => low + step * level);
  });
}

function paint() {
  const width = Math.max(byId("window").valueAsNumber, 1e-9);
  const low = byId("level").valueAsNumber - width / 2;
  for (const { canvas, values } of shown) {
    const picture = new ImageData(canvas.width, canvas.height);
    values.forEach((value, place) => {
      picture.data.fill((255 * (value - low)) / width, 4 * place, 4 * place + 3);
      picture.data[4 * place + 3] = 255;
    });
    canvas.getContext("2d").putImageData(picture, 0, 0);
  }
}

function setWindow(level, width) {
  for (const [id, value] of [["level", level], ["window", width]]) {
    byId(id).value = byId(`${id}-slider`).value = rounded(value);
  }
  paint();
}

function resetWindow() {
  const { window: [low, high], range, unit } = material();
  const span = range[1] - range[0];
  Object.assign(byId("level-slider"), { min: range[0], max: range[1] });
  Object.assign(byId("window-slider"), { min: span / 500, max: span });
  byId("unit").textContent = unit;
  if (byId("difference").checked) setWindow(0, (high - low) / 2);
  else setWindow((low + high) / 2, high - low);
}

// Dragging changes the window (across) and the level (up and down); pointing reads every tile.
function onPointer(event, view) {
  const canvas = event.currentTarget;
  if (event.buttons && event.pointerType === "mouse") {
    const width = byId("window").valueAsNumber;
    const level = byId("level").valueAsNumber + (width * event.movementY) / canvas.clientHeight;
    setWindow(level, width * Math.exp(event.movementX / canvas.clientWidth));
  }
  const column = Math.floor((event.offsetX / canvas.clientWidth) * canvas.width);
  const row = Math.floor((event.offsetY / canvas.clientHeight) * canvas.height);
  for (const entry of shown.filter((entry) => entry.view === view)) {
    const value = entry.values[row * canvas.width + column];
    entry.readout.value = value === undefined ? "" : `${Number(value.toPrecision(3))} ${material().unit}`;
  }
}

function tileFigure(tile, values, views) {
  const readout = element("output");
  const entries = views.map((view, place) => {
    const canvas = element("canvas", { height: view.shape[0], width: view.shape[1], title: view.name });
    canvas.style.aspectRatio = 1 / view.aspect;
    for (const kind of ["pointermove", "pointerdown"]) canvas.addEventListener(kind, (event) => onPointer(event, view));
    return { canvas, view, readout, values: values[place] };
  });
  shown.push(...entries);
  const caption = element("figcaption", {}, tile.solver === null ? "truth" : `${tile.solver}, ${tile.caption}`, readout);
  const className = solvers.get(tile.solver)?.highlighted ? "highlighted" : "";
  return element("figure", { className }, ...entries.map((entry) => entry.canvas), caption);
}

async function showTiles() {
  const request = ++latestRequest;
  const { images } = shownProblem();
  if (!images) return;
  const tiles = images.tiles.filter((tile) => tile.solver === null || solvers.get(tile.solver).picked);
  let values = await Promise.all(tiles.map((tile) => planes(tile, images, byId("material").selectedIndex)));
  if (request !== latestRequest) return; // the user has chosen again meanwhile
  if (byId("difference").checked) {
    const [truth] = values;
    values = values.map((own) => own.map((plane, view) => plane.map((value, place) => value - truth[view][place])));
  }
  shown = [];
  byId("tiles").replaceChildren(...tiles.map((tile, place) => tileFigure(tile, values[place], images.views)));
  paint();
  const absent = data.solvers.filter((solver) => solver.picked && !tiles.some((tile) => tile.solver === solver.name));
  byId("viewer-note").textContent = [
    `Seed ${images.seed}, at the iterate chosen without the truth.`,
    images.views.length > 1 ? `Central planes: ${images.views.map((view) => view.name).join(", ")}.` : "",
    "Drag on an image to change the window and level of all.",
    absent.length ? `No images here for ${absent.map((solver) => solver.name).join(", ")}.` : "",
  ].join(" ");
}

function showProblem() {
  const { images } = shownProblem();
  byId("viewer").hidden = !images;
  byId("viewer-note").textContent = "This page has no images of this problem.";
  if (images) {
    const before = byId("material").value;
    byId("material").replaceChildren(...images.materials.map(({ name }) => new Option(name, name, false, name === before)));
    const hasTruth = images.tiles[0].solver === null;
    byId("difference-label").hidden = !hasTruth;
    byId("difference").checked &&= hasTruth;
    resetWindow();
  }
  showTiles();
}

if (data.problems.length) {
  for (const id of ["level", "window"]) {
    byId(`${id}-slider`).addEventListener("input", ({ target }) => {
      byId(id).value = rounded(target.valueAsNumber);
      paint();
    });
    byId(id).addEventListener("input", ({ target }) => {
      byId(`${id}-slider`).value = target.value;
      paint();
    });
  }
  for (const id of ["material", "difference"]) {
    byId(id).addEventListener("change", () => {
      resetWindow();
      showTiles();
    });
  }
  byId("reset").addEventListener("click", resetWindow);
  byId("shown-problem").addEventListener("change", showProblem);
  document.addEventListener("choice", showTiles);
  showProblem();
}

// The choice of solvers, which plots and viewer follow, and the tables' sorting and filter.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const solvers = new Map(data.solvers.map((solver) => [solver.name, solver]));
const shownProblem = () => data.problems[byId("shown-problem").selectedIndex];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function chip(solver) {
  const tick = element("input", { type: "checkbox", checked: solver.picked });
  const star = element("button", { textContent: "★", ariaLabel: `Highlight ${solver.name}` });
  tick.addEventListener("change", () => {
    solver.picked = tick.checked;
    choiceChanged();
  });
  star.addEventListener("click", () => {
    solver.highlighted = !solver.highlighted;
    solver.picked ||= solver.highlighted;
    choiceChanged();
  });
  solver.show = () => {
    tick.checked = solver.picked;
    star.setAttribute("aria-pressed", solver.highlighted);
  };
  const made = element("span", { className: "chip" }, element("label", {}, tick, solver.name), star);
  made.style.setProperty("--colour", solver.colour);
  return made;
}

function choiceChanged() {
  for (const solver of data.solvers) solver.show();
  const picked = data.solvers.filter((solver) => solver.picked);
  byId("picked-count").textContent = `${picked.length} of ${solvers.size}`;
  for (const row of document.querySelectorAll("tr[data-solver]")) {
    row.classList.toggle("highlighted", Boolean(solvers.get(row.dataset.solver)?.highlighted));
  }
  document.dispatchEvent(new Event("choice"));
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.children) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = header.closest("table").tBodies[0];
  const number = (cell) => parseFloat(cell.dataset.value ?? cell.textContent);
  const rows = [...body.rows].sort((first, second) => {
    const [a, b] = [first, second].map((row) => row.cells[header.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent; // blanks last
    const byNumber = number(a) - number(b);
    return sign * (byNumber || a.textContent.localeCompare(b.textContent, "en", { numeric: true }));
  });
  body.append(...rows);
}

byId("chips").append(...data.solvers.map(chip));
for (const [id, picked] of [["pick-all", true], ["pick-none", false]]) {
  byId(id).addEventListener("click", () => {
    for (const solver of data.solvers) solver.picked = picked;
    choiceChanged();
  });
}
for (const row of document.querySelectorAll("tr[data-solver]")) {
  row.style.setProperty("--colour", solvers.get(row.dataset.solver)?.colour ?? "transparent");
}
for (const header of document.querySelectorAll("th")) {
  header.addEventListener("click", () => sortBy(header));
}
byId("problem").addEventListener("change", ({ target }) => {
  const name = data.problems[target.selectedIndex - 1]?.name;
  for (const row of document.querySelectorAll("tr[data-problem]")) {
    row.hidden = name !== undefined && row.dataset.problem !== name;
  }
});
choiceChanged();

// The picker of solvers, and the tables' sorting and filter.
"use strict";
const isPicked = (name) => chosen.solvers.includes(name);
const isStarred = (name) => chosen.starred.includes(name);
const toggled = (list, name, wanted) => names(data.solvers).filter((own) => (own === name ? wanted : list.includes(own)));

function chip({ name, colour }) {
  const tick = element("input", { type: "checkbox", autocomplete: "off" });
  const star = element("button", { textContent: "★", ariaLabel: `Highlight ${name}` });
  tick.addEventListener("change", () => choose({ solvers: toggled(chosen.solvers, name, tick.checked) }));
  star.addEventListener("click", () => {
    const starred = !isStarred(name);
    choose({ starred: toggled(chosen.starred, name, starred), solvers: toggled(chosen.solvers, name, starred || isPicked(name)) });
  });
  follow(["solvers", "starred"], () => {
    tick.checked = isPicked(name);
    star.setAttribute("aria-pressed", isStarred(name));
  });
  const made = element("span", { className: "chip" }, element("label", {}, tick, name), star);
  made.style.setProperty("--colour", colour);
  return made;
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
byId("pick-all").addEventListener("click", () => choose({ solvers: names(data.solvers) }));
byId("pick-none").addEventListener("click", () => choose({ solvers: [] }));
follow(["solvers"], () => (byId("picked-count").textContent = `${chosen.solvers.length} of ${solvers.size}`));

for (const header of document.querySelectorAll("th")) {
  header.addEventListener("click", () => sortBy(header));
}
follow(["starred"], () => {
  for (const row of document.querySelectorAll("tr[data-solver]")) {
    row.style.setProperty("--colour", solvers.get(row.dataset.solver)?.colour ?? "transparent");
    row.classList.toggle("highlighted", isStarred(row.dataset.solver));
  }
});
bindSelect("problem", "rows");
follow(["rows"], () => {
  for (const row of document.querySelectorAll("tr[data-problem]")) {
    row.hidden = chosen.rows !== "" && row.dataset.problem !== chosen.rows;
  }
});
// The link must lead to all the failures, whatever the tables were showing.
byId("failed")?.querySelector("a").addEventListener("click", () => {
  byId("failures").open = true;
  choose({ rows: "" });
});

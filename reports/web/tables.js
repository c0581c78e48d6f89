// Numbers come first, then lower bounds such as ">20", then words, then empty cells, whichever way they are sorted.
// An upper bound such as "<9e-05" counts as a number.
function sortKey(cell) {
  const text = cell.textContent.trim();
  const [, bound, digits] = text.match(/^([<>]?)\s*(-?(?:inf|[\d.]+(?:e[-+]?\d+)?))%?(?:\s|$)/) ?? [];
  if (digits === undefined) return { rank: text ? 2 : 3, number: 0, text };
  return { rank: bound === ">" ? 1 : 0, number: Number(digits.replace("inf", "Infinity")), text };
}

function compare(a, b, sign) {
  return a.rank - b.rank || sign * (a.number - b.number || a.text.localeCompare(b.text, "en", { numeric: true }));
}

// Clicks go from ascending to descending, and back to the order of the report.
function makeSortable(table) {
  const body = table.tBodies[0];
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    heading.addEventListener("click", () => {
      const order = { null: "ascending", ascending: "descending" }[heading.getAttribute("aria-sort")];
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      const keyed = rows.map((row) => ({ row, key: sortKey(row.cells[column]) }));
      if (order) {
        heading.setAttribute("aria-sort", order);
        keyed.sort((a, b) => compare(a.key, b.key, order === "ascending" ? 1 : -1));
      }
      body.append(...keyed.map(({ row }) => row));
    });
  });
}

// A second column of row names sticks just to the right of the first.
const firstColumns = new ResizeObserver((entries) => {
  for (const { target } of entries) target.closest("table").style.setProperty("--first", `${target.offsetWidth}px`);
});

for (const table of document.querySelectorAll("table")) {
  makeSortable(table);
  firstColumns.observe(table.querySelector("th"));
}

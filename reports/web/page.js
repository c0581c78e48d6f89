"use strict";

// Numbers come first, then bounds such as "> 20", then words. Empty cells stay last either way.
function sortKey(cell) {
  const text = cell.textContent.trim();
  const [, bound, digits] = text.match(/^(>?)\s*(-?(?:inf|[\d.]+(?:e[-+]?\d+)?))%?(?:\s|$)/) ?? [];
  if (digits === undefined) return { rank: 2, number: 0, text };
  return { rank: bound ? 1 : 0, number: Number(digits.replace("inf", "Infinity")), text };
}

function compare(a, b, sign) {
  if (!a.text || !b.text) return !a.text - !b.text;
  return sign * (a.rank - b.rank || a.number - b.number || a.text.localeCompare(b.text, "en", { numeric: true }));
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

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7f3c8d", "#888888"];
const MARKERS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star"];
const LARGEST_ERROR_SHOWN = 10;

const charts = new Map([...document.querySelectorAll(".chart")].map((box) => [box, JSON.parse(box.dataset.chart)]));
// A method looks the same in every plot.
const names = [...new Set([...charts.values()].flatMap((chart) => chart.series.map(({ name }) => name)))];

function trace(series, kind) {
  const place = names.indexOf(series.name);
  return {
    name: series.name,
    x: series.x,
    y: series.y,
    hovertext: series.hover,
    hoverinfo: "text",
    mode: kind === "share" ? "lines" : "lines+markers",
    line: { color: COLOURS[place % COLOURS.length], shape: kind === "share" ? "hv" : "linear" },
    marker: { symbol: MARKERS[place % MARKERS.length], size: 8 },
  };
}

// It spans a decade at least, so that a line which is flat looks flat.
function logAxis(title, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
  const decades = high - low;
  const margin = Math.max(0.05 * decades, (1.1 - decades) / 2);
  const ticks = decades > 2 ? { dtick: Math.ceil(decades / 7) } : { dtick: "D2", minorloglabels: "complete" };
  return {
    title: { text: title, standoff: 6 },
    type: "log",
    range: [low - margin, high + margin],
    exponentformat: "power",
    minexponent: 2,
    automargin: true,
    ...ticks,
  };
}

function verticalAxis(chart) {
  if (chart.kind === "share") return { title: { text: chart.axis }, range: [-0.03, 1.03], tickformat: ".0%" };
  // One method that explodes would flatten all the others.
  const errors = chart.series.flatMap(({ y }) => y);
  const least = Math.min(...errors);
  if (least > 1 || Math.max(...errors) <= LARGEST_ERROR_SHOWN) return logAxis(chart.axis, errors);
  return logAxis(`${chart.axis} (cut off at ${LARGEST_ERROR_SHOWN})`, [least, LARGEST_ERROR_SHOWN]);
}

function draw(box) {
  const chart = charts.get(box);
  if (!charts.delete(box)) return;
  const layout = {
    xaxis: logAxis("Seconds a run", chart.series.flatMap(({ x }) => x)),
    yaxis: verticalAxis(chart),
    showlegend: true,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", maxheight: 0.4 },
    margin: { l: 60, r: 10, t: 25, b: 45 },
    font: { family: "system-ui, sans-serif" },
  };
  const buttons = [["toImage", "autoScale2d", "resetScale2d"]];
  const traces = chart.series.map((series) => trace(series, chart.kind));
  Plotly.newPlot(box, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

document.querySelectorAll("table").forEach(makeSortable);

// A page may have dozens of plots, so each is drawn as it comes near.
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
charts.forEach((chart, box) => watcher.observe(box));
addEventListener("beforeprint", () => [...charts.keys()].forEach(draw));

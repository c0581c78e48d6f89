const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7f3c8d", "#888888"];
const MARKERS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "x", "star"];
const LARGEST_ERROR_SHOWN = 10;

const undrawn = new Map([...document.querySelectorAll(".chart")].map((box) => [box, JSON.parse(box.dataset.chart)]));
// A method looks the same in every plot.
const names = [...new Set([...undrawn.values()].flatMap((chart) => chart.series.map(({ name }) => name)))];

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

// Ticks at powers of ten; also at 2 and 5 times those; or, within a decade, wherever Plotly finds round numbers.
function ticks([low, high]) {
  const decades = high - low;
  if (decades < 1) return { tickmode: "auto" };
  return { tickmode: "linear", dtick: decades > 2.2 ? Math.ceil(decades / 7) : "D2" };
}

// It spans a decade at least, so that a line which is flat looks flat.
function logAxis(title, values) {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(Math.log10);
  const decades = high - low;
  const margin = Math.max(0.05 * decades, (1.1 - decades) / 2);
  const range = [low - margin, high + margin];
  return {
    title: { text: title, standoff: 6 },
    type: "log",
    range,
    ...ticks(range),
    nticks: 5,
    minorloglabels: "complete",
    exponentformat: "power",
    minexponent: 2,
    automargin: true,
  };
}

function verticalAxis(chart) {
  if (chart.kind === "share") return { title: { text: chart.axis }, range: [-0.03, 1.03], tickformat: ".1~%" };
  // One method that explodes would flatten all the others.
  const errors = chart.series.flatMap(({ y }) => y);
  const least = Math.min(...errors);
  if (least > 1 || Math.max(...errors) <= LARGEST_ERROR_SHOWN) return logAxis(chart.axis, errors);
  return logAxis(`${chart.axis} (cut off at ${LARGEST_ERROR_SHOWN})`, [least, LARGEST_ERROR_SHOWN]);
}

// After a zoom, the ticks of the earlier range would be too few or too many.
function renewTicks(box) {
  const changes = {};
  for (const name of ["xaxis", "yaxis"]) {
    const axis = box.layout[name];
    for (const [key, value] of Object.entries(axis.type === "log" ? ticks(axis.range) : {})) {
      if (axis[key] !== value) changes[`${name}.${key}`] = value;
    }
  }
  if (Object.keys(changes).length) Plotly.relayout(box, changes);
}

// On the page a caption stands above the plot. A saved picture has to carry its own title.
function saveButton(chart) {
  const save = (box) => {
    const layout = { ...box.layout, title: { text: chart.full_title }, margin: { ...box.layout.margin, t: 70 } };
    const filename = chart.full_title.replace(/[^\w=.-]+/g, "_");
    Plotly.downloadImage({ data: box.data, layout }, { format: "png", width: 900, height: 600, scale: 2, filename });
  };
  return { name: "save", title: "Save as PNG", icon: Plotly.Icons.camera, click: save };
}

function draw(box) {
  const chart = undrawn.get(box);
  if (!undrawn.delete(box)) return;
  const layout = {
    xaxis: logAxis("Seconds a run", chart.series.flatMap(({ x }) => x)),
    yaxis: verticalAxis(chart),
    showlegend: true,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", maxheight: 0.4 },
    margin: { l: 60, r: 10, t: 25, b: 45 },
    font: { family: "system-ui, sans-serif" },
  };
  const modeBarButtons = [[saveButton(chart), "zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"]];
  const traces = chart.series.map((series) => trace(series, chart.kind));
  Plotly.newPlot(box, traces, layout, { responsive: true, displaylogo: false, displayModeBar: true, modeBarButtons });
  box.on("plotly_relayout", () => renewTicks(box));
  // Plotly would take a swipe for a zoom. Hidden from it, a swipe scrolls the page, and a tap acts as the mouse does.
  box.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
}

// A page may have dozens of plots, so each is drawn as it comes near.
const watcher = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "600px" },
);
undrawn.forEach((chart, box) => watcher.observe(box));

// The plots. `zooms` holds, by the id of a figure, the reader's axes and hidden traces.

const HOVER_LINES = 16,
  LONGEST_HOVER = 44;
const DARK_COLOURS = {
  "#2b6cb0": "#6cb0f5",
  "#dd8a1e": "#f0a848",
  "#c53030": "#ff7b72",
  "#14866d": "#3fcfa8",
  "#555": "#b4b9c0",
  "#111": "#fff",
  "#0002": "#fff2",
  "#222": "#e3e5e8",
  "#e8e8e8": "#33373d",
  white: "#16181c",
};
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

function plain(words) {
  const short = words.length > LONGEST_HOVER ? words.slice(0, LONGEST_HOVER) + "…" : words;
  return short.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

// Return a function that gives the text shown on hovering over a trial, by its id.
function describer(table) {
  const rows = new Map(table.rows.map((row) => [row[ID], row])),
    known = new Map();
  function describe(id) {
    const [, status, ...cells] = rows.get(id);
    const filled = cells.map((cell, i) => [table.header[i + 2], text(cell)]).filter(([, it]) => it);
    const lines = filled
      .slice(0, HOVER_LINES)
      .map(([name, it]) => `${plain(name)}: ${plain(it.replaceAll("\n", "; "))}`);
    if (filled.length > lines.length)
      lines.push(`and ${filled.length - lines.length} more in the table`);
    return [`<b>trial ${id}</b>, ${status}`, ...lines].join("<br>");
  }
  return (id) => known.get(id) ?? known.set(id, describe(id)).get(id);
}

// Return a copy of some of Plotly's settings, with the colours for a dark page.
function darkened(value, key = "") {
  if (/color$/.test(key)) return DARK_COLOURS[value] ?? value;
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([name, it]) => [name, darkened(it, name)]));
}

function isWithin({ type, range }, value) {
  const place = type === "log" ? Math.log10(value) : value;
  if (value === null || !Number.isFinite(place)) return false;
  return (
    !range || range.includes(null) || (Math.min(...range) <= place && place <= Math.max(...range))
  );
}

// Write under a plot what it does not show, including the points beyond its present axes.
function noteOmissions(figure, { traces, x, y, note }, zoom = {}) {
  const beyond = new Set(),
    [across, up] = [zoom.x ?? x, zoom.y ?? y];
  const points = traces.filter((it) => it.trials || (it.mode === "markers" && !it.error_y));
  for (const [place, trace] of points.entries())
    trace.x.forEach((value, i) => {
      const ends = trace.base ? [trace.base[i], trace.base[i] + value] : [value];
      const isSpanned = trace.base && isWithin({ range: ends }, across.range?.[0] ?? ends[0]);
      const isAcross = isSpanned || ends.some((it) => isWithin(across, it));
      if (!isAcross || !(trace.yaxis || isWithin(up, trace.y[i])))
        beyond.add(trace.trials?.[i] ?? `${place} ${i}`);
    });
  const noun = points.some((it) => it.trials) ? "trial" : "point";
  const parts = [note && `${note} `];
  if (beyond.size) {
    const onclick = () => {
      if (figure.querySelector(".plot").data)
        Plotly.relayout(figure.querySelector(".plot"), {
          "xaxis.autorange": true,
          "yaxis.autorange": true,
        });
      figure.focus({ preventScroll: true });
    };
    const button = element("button", { onclick, className: "tools" }, "Zoom out");
    parts.push(
      `${counted(beyond.size, noun)} ${beyond.size > 1 ? "lie" : "lies"} beyond the axes. `,
      button,
    );
  }
  figure.querySelector(".omitted").replaceChildren(...parts);
}

// Return the axis that the reader has chosen; undefined if it is the plot's own.
function chosenAxis({ type, range, autorange }, own) {
  const isOwn = own.range ? range.every((it, i) => it === own.range[i]) : autorange;
  return isOwn ? undefined : { type, range: [...range] };
}

function layoutOf({ traces, x, y }, figure, isPrinted) {
  const axis = (own) => ({
    automargin: true,
    zeroline: false,
    gridcolor: "#e8e8e8",
    ticks: "outside",
    tickcolor: "#e8e8e8",
    ...(own.type === "log" ? { exponentformat: "e", minexponent: 5 } : { tickformat: ".10~g" }),
    ...structuredClone(own), // Plotly writes to what it is given.
  });
  return {
    xaxis: axis(x),
    yaxis: axis(y),
    yaxis2: { overlaying: "y", range: [0, 1.03], visible: false, fixedrange: true },
    margin: { l: 50, r: isPrinted ? 10 : 30, t: 30, b: 40 }, // The buttons are on the right.
    font: { family: "system-ui, sans-serif", size: isPrinted ? 10 : 12, color: "#222" },
    paper_bgcolor: "white",
    plot_bgcolor: "white",
    showlegend: traces.length > 1 && !figure.closest(".small"),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    modebar: { orientation: "v", color: "#555", activecolor: "#2b6cb0" },
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "white", font: { color: "#222" } },
    barmode: "overlay",
  };
}

// Draw a figure's plot. With a `size` it is for paper, and so is light whatever the screen is.
function draw(figure, { plots, describe }, zooms, size) {
  const plot = plots[figure.id],
    place = figure.querySelector(".plot"),
    zoom = zooms[figure.id] ?? {};
  const themed = darkScheme.matches && !size ? darkened : (it) => it;
  const data = plot.traces.map(({ trials, ...trace }) => ({
    ...themed(trace),
    ...(trials && { hoverinfo: "text", hovertext: trials.map(describe) }),
    ...(zoom.hidden?.includes(trace.name) && { visible: "legendonly" }),
  }));
  const modeBarButtons = [["toImage", "pan2d", "zoomIn2d", "resetScale2d"]];
  const config = { responsive: true, displaylogo: false, modeBarButtons, showTips: false };
  Plotly.newPlot(
    place,
    data,
    { ...themed(layoutOf(plot, figure, Boolean(size))), ...size },
    config,
  );
  // The zoom comes second, so that resetting the axes returns to the plot's own.
  for (const name of ["x", "y"].filter((it) => zoom[it]))
    Plotly.relayout(place, {
      [`${name}axis.type`]: zoom[name].type,
      [`${name}axis.range`]: [...zoom[name].range],
    });
  function remember() {
    zooms[figure.id] = {
      x: chosenAxis(place.layout.xaxis, plot.x),
      y: chosenAxis(place.layout.yaxis, plot.y),
      hidden: place.data.filter((it) => it.visible === "legendonly").map((it) => it.name),
    };
    noteOmissions(figure, plot, zooms[figure.id]);
  }
  place.on("plotly_relayout", remember);
  place.on("plotly_restyle", remember);
}

let drawing; // The timer of the next plot to draw.

// Draw the plots that are in view at once, and the others one at a time, the nearest first.
function drawAll(report, zooms) {
  function distance(figure) {
    const { top, bottom } = figure.getBoundingClientRect();
    return figure.contains(document.activeElement) ? 0 : Math.max(0, -bottom, top - innerHeight);
  }
  function drawNext(figures) {
    const queue = figures.map((it) => [distance(it), it]).sort(([a], [b]) => a - b);
    const count = Math.max(1, queue.filter(([away]) => !away).length);
    const ordered = queue.map(([, it]) => it);
    if (ordered.length > count) drawing = setTimeout(drawNext, 0, ordered.slice(count));
    for (const figure of ordered.slice(0, count)) draw(figure, report, zooms);
  }
  clearTimeout(drawing);
  drawNext([...document.querySelectorAll("figure")]);
}

// Plotly takes a touch for the start of a zoom. Kept from it, a swipe scrolls and a tap hovers.
addEventListener(
  "touchstart",
  (event) => event.target.closest(".plot") && event.stopPropagation(),
  {
    capture: true,
    passive: true,
  },
);

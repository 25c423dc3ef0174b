"use strict";
// Users' text reaches the page only as text nodes, and Plotly only through `plain`.

const { plots, table, live } = JSON.parse(document.getElementById("data").textContent);
const ROWS_A_PAGE = 100, HOVER_LINES = 14, RELOAD_SECONDS = 5, QUIET_SECONDS = 15;

function text(cell) {
  if (typeof cell !== "number") return cell ?? "";
  const size = Math.abs(cell);
  return size >= 1e10 || (size < 1e-4 && size > 0) ? cell.toExponential() : String(cell);
}

// Plots

const rowOf = new Map(table.rows.map((row) => [row[0], row]));

function plain(words) {
  const short = words.length > 60 ? words.slice(0, 60) + "…" : words;
  return short.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

const hoverTexts = new Map();
const hoverText = (id) => hoverTexts.get(id) ?? hoverTexts.set(id, describe(id)).get(id);

function describe(id) {
  const [, status, ...cells] = rowOf.get(id);
  const lines = cells
    .map((cell, i) => text(cell) && `${plain(table.header[i + 2])}: ${plain(text(cell))}`)
    .filter(Boolean);
  if (lines.length > HOVER_LINES) lines.splice(HOVER_LINES - 1, lines.length - HOVER_LINES, "…");
  return [`<b>trial ${id}</b>, ${status}`, ...lines].join("<br>");
}

function draw(place) {
  const { traces, x, y } = plots[place.dataset.plot];
  const axis = (own) => ({
    automargin: true,
    zeroline: false,
    gridcolor: "#e8e8e8",
    ticks: "outside",
    tickcolor: "#e8e8e8",
    ...(own.type === "log" ? { exponentformat: "e", minexponent: 5 } : { tickformat: ".10~g" }),
    ...own,
  });
  const data = traces.map(({ trials, ...trace }) =>
    trials ? { ...trace, hoverinfo: "text", hovertext: trials.map(hoverText) } : trace,
  );
  const layout = {
    xaxis: axis(x),
    yaxis: axis(y),
    yaxis2: { overlaying: "y", range: [0, 1.03], visible: false, fixedrange: true },
    margin: { l: 50, r: 10, t: 30, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    showlegend: data.length > 1 && !place.closest(".small"),
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "white", font: { color: "#222" } },
    barmode: "overlay",
  };
  const modeBarButtons = [["toImage", "pan2d", "autoScale2d", "resetScale2d"]];
  Plotly.newPlot(place, data, layout, { responsive: true, displaylogo: false, modeBarButtons });
}

// One at a time, those in view first, so that the page answers at once.
function drawNext(places) {
  if (!places.length) return;
  const distance = (place) => Math.abs(place.getBoundingClientRect().top - innerHeight / 3);
  places.sort((a, b) => distance(b) - distance(a));
  setTimeout(drawNext, 0, places);
  draw(places.pop());
}

// The table

function matcher(filter) {
  const words = filter.trim().toLowerCase();
  const number = (part) => (part.trim() === "" ? NaN : Number(part));
  const ends = words.split("..").map(number);
  const [, sign = "=", rest] = words.match(/^(<=|>=|<|>|=)?(.*)$/s);
  const edge = number(rest);
  const isNumber = (cell) => typeof cell === "number";
  if (!words) return () => true;
  if (ends.length === 2 && !ends.some(isNaN))
    return (cell) => isNumber(cell) && ends[0] <= cell && cell <= ends[1];
  return (cell) =>
    isNumber(cell) && !isNaN(edge)
      ? sign.includes(cell < edge ? "<" : cell > edge ? ">" : "=")
      : text(cell).toLowerCase().includes(words);
}

// Numbers come before text, and blanks last, in either direction.
function byColumn(column, direction) {
  const kind = (cell) => (typeof cell === "number" ? 0 : text(cell) ? 1 : 2);
  return ({ [column]: a }, { [column]: b }) =>
    kind(a) - kind(b) || direction * (kind(a) ? text(a).localeCompare(text(b)) : a - b);
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function buildTable(view) {
  const [place, distinct, count, more] = ["trials", "distinct", "count", "more"].map((id) =>
    document.getElementById(id),
  );
  const listed = table.rows.slice(0, table.listed), repeats = new Set(table.repeats);
  const body = element("tbody");
  const heads = table.header.map((name, column) => {
    const turned = () => (view.column === column ? -view.direction : 1);
    const onclick = () => change({ direction: turned(), column, distinct: false });
    const oninput = ({ target }) =>
      change({ filters: { ...view.filters, [name]: target.value }, distinct: false });
    const value = Object.hasOwn(view.filters, name) ? view.filters[name] : "";
    const filter = element("input", { value, oninput, size: 4, ariaLabel: `Filter by ${name}` });
    return element("th", {}, element("button", { onclick }, name), filter);
  });

  function change(changes) {
    Object.assign(view, { shown: ROWS_A_PAGE }, changes);
    const tests = heads.map((head) => matcher(head.lastChild.value));
    const passing = listed.filter((row) => tests.every((test, column) => test(row[column])));
    const rows = view.distinct ? passing.filter((row) => !repeats.has(row[0])) : passing;
    if (view.column !== null) rows.sort(byColumn(view.column, view.direction));
    const line = (row) => element("tr", {}, ...row.map((cell) => element("td", {}, text(cell))));
    body.replaceChildren(...rows.slice(0, view.shown).map(line));
    const order = view.direction > 0 ? "ascending" : "descending";
    heads.forEach((head, i) => head.setAttribute("aria-sort", i === view.column ? order : "none"));
    count.textContent = `(${rows.length} of ${listed.length} trials)`;
    distinct.checked = view.distinct;
    more.hidden = rows.length <= view.shown;
  }

  distinct.onchange = () => change({ distinct: distinct.checked });
  more.onclick = () => change({ shown: 2 * view.shown });
  place.append(element("thead", {}, element("tr", {}, ...heads)), body);
  change({ shown: view.shown });
}

// A live page reloads itself, but not while it is being used. The table's view stays in its history.

function keepFresh(view) {
  let used = -Infinity;
  for (const kind of ["pointermove", "keydown", "wheel"])
    addEventListener(kind, () => (used = performance.now()), { capture: true, passive: true });
  addEventListener("beforeunload", () => history.replaceState(view, ""));
  setInterval(() => {
    if (performance.now() - used >= 1000 * QUIET_SECONDS) location.reload();
  }, 1000 * RELOAD_SECONDS);
}

const view = history.state ?? { column: null, direction: 1, filters: {}, distinct: true, shown: ROWS_A_PAGE };
if (table.listed) buildTable(view);
addEventListener("load", () => setTimeout(drawNext, 0, [...document.querySelectorAll(".plot")]));
if (live) keepFresh(view);

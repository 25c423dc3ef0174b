// Building the page from its data, on opening and at each update, in the reader's place.

const reader = history.state?.reader ?? {
  view: firstView(),
  zooms: {},
  place: null,
  follows: false,
};
let report,
  isPrinting = false;

function build() {
  report = JSON.parse(byId("data").textContent);
  report.describe = describer(report.table);
  reader.follows ||= report.live;
  if (report.table.listed) buildTable(report.table, reader.view);
  for (const figure of document.querySelectorAll("figure")) {
    figure.tabIndex = -1;
    noteOmissions(figure, report.plots[figure.id], reader.zooms[figure.id]);
  }
  if (reader.place) restorePlace(reader.place);
}

// A plot's buttons are made anew with it, so the focus is given back afterwards.
function redraw(focus = noteFocus()) {
  if (!window.Plotly || isPrinting) return;
  drawAll(report, reader.zooms);
  if (focus?.id.startsWith("plot-")) restoreFocus(focus);
}

// `html` is the content of a later edition of this same file.
function update(html) {
  reader.place = notePlace();
  for (const place of document.querySelectorAll(".plot")) Plotly.purge(place);
  byId("content").innerHTML = html;
  build();
  redraw(reader.place.focus);
}

function setPrinting(wanted) {
  if (wanted === isPrinting) return;
  isPrinting = wanted;
  if (isPrinting) return prepareForPaper(report, reader);
  byId("printed")?.replaceChildren();
  redraw();
}

build();
addEventListener("load", () => {
  history.scrollRestoration = "auto";
  setTimeout(() => redraw(reader.place?.focus));
  if (reader.follows) follow({ update, isLive: () => report.live, isPaused: () => isPrinting });
});
addEventListener("beforeunload", () => {
  history.scrollRestoration = "manual";
  history.replaceState({ reader: { ...reader, place: notePlace() } }, "");
});
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches));
darkScheme.addEventListener("change", () => redraw());

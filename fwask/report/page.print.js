// The page on paper, where nothing scrolls. Sizes are in CSS pixels, and fit A4 and US Letter.

const PAPER_WIDTH = 690,
  PRINTED_PLOT = { width: 340, height: 250 };
const PRINTED_FONT = "bold 10px system-ui, sans-serif",
  CELL_PADDING = 9;
const WIDEST_CELL = 330,
  WIDEST_HEADING = 110;
const MOST_PRINTED = 2000; // Unless the reader has shown more rows than that.

// Return the width that each column needs. Long texts and headings wrap.
function columnWidths(header, rows) {
  const canvas = Object.assign(element("canvas").getContext("2d"), { font: PRINTED_FONT });
  const widest = (texts) => Math.max(0, ...texts.map((it) => canvas.measureText(it).width));
  return header.map((name, column) => {
    const lines = [...new Set(rows.flatMap((row) => text(row[column]).split("\n")))];
    const longest = lines.sort((a, b) => b.length - a.length).slice(0, 50);
    const heading = Math.min(widest([name]), WIDEST_HEADING);
    return Math.ceil(Math.max(heading, Math.min(widest(longest), WIDEST_CELL))) + CELL_PADDING;
  });
}

// Divide the columns into groups that fit the paper, each of which begins with the id.
function columnGroups(widths) {
  const groups = [];
  let room = 0;
  for (let column = ID + 1; column < widths.length; column++) {
    if (widths[column] > room) {
      groups.push([ID]);
      room = PAPER_WIDTH - widths[ID];
    }
    groups.at(-1).push(column);
    room -= widths[column];
  }
  return groups;
}

function printTable(table, view) {
  const selection = select(table, view);
  const rows = selection.rows.slice(0, Math.max(view.shown, MOST_PRINTED));
  const widths = columnWidths(table.header, rows),
    groups = columnGroups(widths);
  const parts = groups.flatMap((columns, place) => {
    const heads = columns.map((it) =>
      element("th", { style: `width: ${widths[it]}px` }, table.header[it]),
    );
    const head = element("thead", {}, element("tr", {}, heads));
    const body = element("tbody", {}, rows.map(rowMaker(table, columns)));
    const style = `width: ${columns.reduce((sum, it) => sum + widths[it], 0)}px`;
    const heading = element("h3", {}, `Columns, part ${place + 1} of ${groups.length}`);
    return [
      ...(groups.length > 1 ? [heading] : []),
      element("table", { className: "trials", style }, head, body),
    ];
  });
  const counts = account(table, selection, rows.length, "that are printed only after “Show all”");
  byId("printed").replaceChildren(element("p", {}, counts), ...parts);
}

function prepareForPaper(report, { view, zooms }) {
  clearTimeout(drawing);
  if (report.table.listed) printTable(report.table, view);
  if (window.Plotly)
    for (const figure of document.querySelectorAll("figure"))
      draw(figure, report, zooms, PRINTED_PLOT);
}

// The cells of the table as text and as numbers, and helpers that the other parts share.
// Users' text reaches the page only as text nodes, and Plotly only through `plain`.

const ID = 0,
  STATUS = 1; // The first two columns.

const byId = (id) => document.getElementById(id);
const digitsOf = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${digitsOf(count)} ${noun}${count === 1 ? "" : "s"}`;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  for (const child of children.flat()) made.append(child);
  return made;
}

function text(cell) {
  if (typeof cell !== "number") return cell ?? "";
  const size = Math.abs(cell);
  const isLong = size >= 1e10 && !(Number.isSafeInteger(cell) && cell % 1e4);
  return isLong || (size < 1e-4 && size > 0) ? cell.toExponential() : String(cell);
}

// Return a cell's number, or NaN. Infinities, huge integers and some choices come as text.
function numberOf(cell) {
  if (typeof cell === "number") return cell;
  if (/^[-+]?inf$/.test(cell)) return cell[0] === "-" ? -Infinity : Infinity;
  return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(cell) ? Number(cell) : NaN;
}

const isNumber = (cell) => !Number.isNaN(numberOf(cell));

// Return the rows sorted by a column. In either direction, numbers come first and blanks last.
function sortedBy(rows, column, direction) {
  const { compare } = new Intl.Collator("en", { numeric: true });
  const keyed = rows.map((row) => {
    const cell = row[column];
    return { row, cell, number: numberOf(cell), kind: isNumber(cell) ? 0 : text(cell) ? 1 : 2 };
  });
  const order = (a, b) => (a.kind ? compare(text(a.cell), text(b.cell)) : a.number - b.number || 0);
  return keyed.sort((a, b) => a.kind - b.kind || direction * order(a, b)).map(({ row }) => row);
}

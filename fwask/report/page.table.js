// The table of trials. `view` holds the reader's choices, with columns by name.

const ROWS_A_PAGE = 100,
  LONGEST_UNWRAPPED = 32;

const firstView = () => ({
  sort: null,
  direction: 1,
  filters: [],
  distinct: true,
  shown: ROWS_A_PAGE,
});

// Return the rows that a view selects, in its order, with its filters and the counts of the rest.
function select(table, view) {
  const listed = table.rows.slice(0, table.listed),
    typed = new Map(view.filters);
  const filters = table.header.flatMap((name, column) => {
    const filter = readFilter(typed.get(name) ?? "", listed, column);
    return filter ? [{ ...filter, name, column }] : [];
  });
  const passing = listed.filter((row) =>
    filters.every((it) => it.problem || it.test(row[it.column])),
  );
  const repeats = new Set(view.distinct ? table.repeats : []);
  const rows = passing.filter((row) => !repeats.has(row[ID]));
  const column = table.header.indexOf(view.sort);
  return {
    rows: column < 0 ? rows : sortedBy(rows, column, view.direction),
    filters,
    filtered: listed.length - passing.length,
    repeated: passing.length - rows.length,
  };
}

// Return the sentences that account for every trial of the run, when so many rows are shown.
function account(table, { rows, filtered, repeated }, shown, laterRows) {
  const reasons = [
    [rows.length - shown, laterRows],
    [filtered, "filtered out"],
    [repeated, "hidden as near-duplicates of better trials"],
    [table.total - table.listed, `beyond the best ${digitsOf(table.listed)} (see 'fwask export')`],
  ].filter(([count]) => count > 0);
  const rest = reasons.map(([count, why]) => `${digitsOf(count)} ${why}`).join("; ");
  return `${digitsOf(shown)} of ${counted(table.total, "trial")}.${rest && ` Not shown: ${rest}.`}`;
}

// Return a function that makes the element for a row, with the given columns.
function rowMaker(table, columns) {
  const broken = table.broken.map((ids) => new Set(ids));
  return (row) => {
    const line = element("tr", { className: row[STATUS].split(",")[0] });
    line.classList.toggle("best", row[ID] === table.best);
    for (const column of columns) {
      const cell = line.insertCell(),
        words = text(row[column]);
      cell.textContent = words;
      if (broken[column].has(row[ID])) cell.className = "broken";
      else if (words.split("\n").some((it) => it.length > LONGEST_UNWRAPPED))
        cell.className = "long";
    }
    return line;
  };
}

function showFilters(filters, inputs) {
  const lines = filters.map(({ name, meaning, problem }) =>
    problem
      ? element(
          "li",
          { className: "problem" },
          `The filter of ${name} is not understood, and is ignored: ${problem}.`,
        )
      : element("li", {}, `${name}: ${meaning}`),
  );
  byId("filters").replaceChildren(...lines);
  inputs.forEach((input, column) => {
    const problem = filters.find((it) => it.column === column)?.problem;
    Object.assign(input, { ariaInvalid: String(Boolean(problem)), title: problem ?? "" });
  });
}

function buildTable(table, view) {
  const body = element("tbody"),
    makeRow = rowMaker(table, [...table.header.keys()]);
  const inputs = table.header.map((name) => {
    const oninput = ({ target }) =>
      change({ filters: [...new Map(view.filters).set(name, target.value)], distinct: false });
    const value = new Map(view.filters).get(name) ?? "";
    const manner = { size: 4, spellcheck: false, autocapitalize: "off", autocomplete: "off" };
    return element("input", { ...manner, value, oninput, ariaLabel: `Filter by ${name}` });
  });
  const heads = table.header.map((name, column) => {
    const turned = () => (view.sort === name ? -view.direction : 1);
    const onclick = () => change({ direction: turned(), sort: name, distinct: false });
    const button = element("button", { onclick, ariaLabel: name }, name);
    button.style.minWidth = `${Math.max(Math.min(name.length, 16), name.length / 2.5)}ch`;
    return element("th", { scope: "col" }, button, inputs[column]);
  });

  function change(changes) {
    Object.assign(view, { shown: ROWS_A_PAGE }, changes);
    const selection = select(table, view),
      rows = selection.rows.slice(0, view.shown);
    body.replaceChildren(...rows.map(makeRow));
    const order = view.direction > 0 ? "ascending" : "descending";
    heads.forEach((head, i) => (head.ariaSort = table.header[i] === view.sort ? order : "none"));
    showFilters(selection.filters, inputs);
    byId("count").textContent = account(table, selection, rows.length, "further down");
    byId("distinct").checked = view.distinct;
    byId("more").hidden = byId("all").hidden = selection.rows.length === rows.length;
  }

  function extend(shown) {
    change({ shown });
    if (byId("more").hidden) byId("rows").focus({ preventScroll: true });
  }

  byId("distinct").onchange = ({ target }) => change({ distinct: target.checked });
  byId("more").onclick = () => extend(2 * view.shown);
  byId("all").onclick = () => extend(Number.MAX_SAFE_INTEGER);
  byId("trials").append(element("thead", {}, element("tr", {}, heads)), body);
  change({ shown: view.shown });
}

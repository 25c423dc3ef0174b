// Reading what is typed above a column. A filter is either `{test, meaning}` or `{problem}`.

const NUMBER = String.raw`[-+]?(?:\d+(?:[.,]\d+|[.,](?![.,]))?|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf`;
const CONDITION = new RegExp(
  String.raw`(?:(?<low>${NUMBER})? ?\.\.(?!\.) ?(?<high>${NUMBER})?` +
    String.raw`|(?<sign>[<>!]=|[<>=])? ?(?<edge>${NUMBER}))(?: |$|(?=[<>!=]))`,
  "y",
);
const SPELLINGS = [
  [/[−–—‐‑]/g, "-"],
  [/≤|=</g, "<="],
  [/≥|=>/g, ">="],
  [/≠|<>/g, "!="],
  [/==/g, "="],
  [/…/g, ".."],
  [/\band\b|&+|;|,(?=\s|[<>!=])/g, " "],
  [/\s+/g, " "],
];
const COMPARISONS = {
  "<": ["below", (a, b) => a < b],
  "<=": ["at most", (a, b) => a <= b],
  ">": ["above", (a, b) => a > b],
  ">=": ["at least", (a, b) => a >= b],
  "=": ["exactly", (a, b) => a === b],
  "!=": ["not", (a, b) => a !== b],
};
// A status also answers to the words that it implies.
const IMPLIED = { feasible: "done", infeasible: "done", excluded: "done", done: "feasible" };

const readNumber = (written) => numberOf(written.replace(",", "."));

// Return the comparisons that hold for the numbers which begin as written: 7.1 is 7.1 to 7.2.
function beginningWith(written) {
  const [mantissa, exponent = 0] = written.replace(/^[-+]/, "").split("e");
  const [whole, decimals = ""] = mantissa.split(/[.,]/);
  const near = readNumber(written);
  const far = Number(`${Number(whole + decimals) + 1}e${exponent - decimals.length}`);
  if (!(far > Math.abs(near))) return [["=", near]];
  return written[0] === "-"
    ? [
        [">", -far],
        [near ? "<=" : "<", near],
      ]
    : [
        [">=", near],
        ["<", far],
      ];
}

// Return typed conditions as pairs of a sign and a number, or null if they are something else.
function readComparisons(words, isWhole) {
  const pairs = [];
  for (CONDITION.lastIndex = 0; CONDITION.lastIndex < words.length;) {
    const { low, high, sign, edge } = CONDITION.exec(words)?.groups ?? {};
    if (low && high) {
      const ends = [readNumber(low), readNumber(high)];
      pairs.push([">=", Math.min(...ends)], ["<=", Math.max(...ends)]);
    } else if (low || high) pairs.push([low ? ">=" : "<=", readNumber(low ?? high)]);
    else if (sign) pairs.push([sign, readNumber(edge)]);
    else if (edge === words) return isWhole ? [["=", readNumber(edge)]] : beginningWith(edge);
    else return null;
  }
  return pairs.length ? pairs : null;
}

function numberFilter(typed, numbers) {
  const words = SPELLINGS.reduce((all, [from, to]) => all.replace(from, to), typed).trim();
  const pairs = readComparisons(words, numbers.every(Number.isInteger));
  if (!pairs) return null;
  const [unclear] = words.match(/(?<!\d)[1-9]\d{0,2},\d{3}(?!\d)/) ?? [];
  if (unclear)
    return { problem: `write ${unclear.replace(",", "")} or ${unclear.replace(",", ".")}` };
  const holds = (number) => pairs.every(([sign, edge]) => COMPARISONS[sign][1](number, edge));
  return {
    test: (cell) => isNumber(cell) && holds(numberOf(cell)),
    meaning: pairs.map(([sign, edge]) => `${COMPARISONS[sign][0]} ${text(edge)}`).join(" and "),
  };
}

// Text is matched as whole words if some cell has them, so that "stable" leaves out "unstable".
// Failing that it is matched at the start of a word, and failing that anywhere.
function textFilter(typed, cells, textOf) {
  const texts = [...new Set(cells)].map(textOf);
  const [, sign, words] = texts.some((it) => it.includes(typed))
    ? [typed, "", typed]
    : typed.match(/^(!=|!|==|=|)\s*(.*)$/s);
  const literal = words.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  const [start, end] = [String.raw`(?<![\p{L}\p{N}])`, String.raw`(?![\p{L}\p{N}])`];
  const ways = [
    [`^${literal}$`, "is", "is not"],
    [start + literal + end, "has the word", "lacks the word"],
    [start + literal, "has a word that begins with", "has no word that begins with"],
    [literal, "contains", "does not contain"],
  ].map(([pattern, ...verbs]) => ({ pattern: new RegExp(pattern, "mu"), verbs }));
  const tried = sign.includes("=") ? ways.slice(0, 1) : ways.slice(1);
  const found = words && tried.find(({ pattern }) => texts.some((it) => pattern.test(it)));
  const { pattern, verbs } = found || tried.at(-1),
    isNegated = sign.startsWith("!");
  return {
    test: (cell) => pattern.test(textOf(cell)) !== isNegated,
    meaning: `${verbs[Number(isNegated)]} “${words}”`,
    isFound: Boolean(found),
  };
}

// The statuses have a fixed vocabulary, so "feasible" never matches "infeasible".
function statusFilter(typed) {
  const [, sign, rest] = typed.match(/^(!=|!|==|=|)\s*(.*)$/s);
  const wanted = rest.split(/[\s,]+/).filter(Boolean),
    isNegated = sign.startsWith("!");
  if (!wanted.length || /[^a-z\s,]/.test(rest)) return { problem: "write a word, such as failed" };
  const test = (status) => {
    const words = status.split(", ");
    words.push(IMPLIED[words[0]] ?? "");
    return wanted.every((it) => words.some((word) => word.startsWith(it))) !== isNegated;
  };
  return { test, meaning: `is ${isNegated ? "not " : ""}“${rest}”` };
}

// Return the filter that is typed for a column of some rows; null if nothing is typed.
function readFilter(typed, rows, column) {
  const words = typed.trim().toLowerCase();
  if (!words) return null;
  if (column === STATUS) return statusFilter(words);
  const cells = rows.map((row) => row[column]);
  const numbers = cells.filter(isNumber).map(numberOf),
    others = cells.filter((it) => !isNumber(it));
  const byNumber = numberFilter(words, numbers);
  if (numbers.length && byNumber) return byNumber;
  const byText = textFilter(words, others, (cell) => text(cell).toLowerCase());
  if (byText.isFound) return byText;
  if (numbers.length) return { problem: "write numbers like 7.1, =3, !=3, >7 <8, 2..4 or ..3" };
  return byNumber && /[<>≤≥]|\.\./.test(words) ? { problem: "this column has no numbers" } : byText;
}

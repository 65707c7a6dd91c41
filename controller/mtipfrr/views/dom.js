"use strict";
// Everything is built from nodes and text, never from markup, so that names stay text.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const element = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const percent = (share) =>
  share === null ? "–" : `${share === 1 ? 100 : (Math.floor(share * 1000) / 10).toFixed(1)}%`;
const count = (number) => number.toLocaleString("en");
const some = (number, one, many) => `${count(number)} ${number === 1 ? one : many}`;
const fixed = (number) => (number === null ? "–" : number.toFixed(2));

// Leaves what has not changed alone, so that a selection or an open menu survives an update.
function update(node, value, build) {
  const key = JSON.stringify(value);
  if (node.shown !== key) node.replaceChildren(...build(value));
  node.shown = key;
}

const showText = (node, text) => update(node, text, () => [text]);

function showFigures(node, figures) {
  update(node, figures, () => figures.map(([label, value]) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, String(value)))));
}

const ROWS_SHOWN = 8;
const MOST_ROWS = 5000;

// A long list of names opens on a click.
const nameList = (names, between = ", ", most = 5) => (names.length <= most + 1 ? names.join(between)
  : element("details", {},
    element("summary", {}, `${names.slice(0, most).join(between)} and ${count(names.length - most)} more`),
    names.slice(most).join(between)));

// Numbers sort as numbers, with their commas and percent signs.
function compareCells(one, other) {
  const [a, b] = [one, other].map((cell) => Number(String(cell).replace(/[,%]/g, "").replace("–", "-Infinity")));
  return Number.isNaN(a) || Number.isNaN(b) ? String(one).localeCompare(String(other), "en", { numeric: true })
    : Math.sign(a - b) || 0;
}

// A cell is a text, a number or a list of names. A click on a heading sorts by it: down, up, and
// not at all. A long table shows its first rows, and a button for the rest, which outlives updates
// so that none can take a click away.
function showTable(node, headings, rows, whenEmpty, onChoose) {
  if (!node.children.length) {
    const click = () => { node.classList.toggle("open"); node.draw(); };
    node.append(element("div", { class: "rows" }), element("button", { class: "plain more", click }));
    node.sorting = { column: null, way: 0 };
  }
  const [body, more] = node.children;
  const cell = (value, column, row) => element("td", {}, onChoose && column === 0
    ? element("button", { class: "plain", click: () => onChoose(row) }, value)
    : Array.isArray(value) ? nameList(value) : String(value));
  const sortBy = (column) => {
    const { column: before, way } = node.sorting;
    node.sorting = column !== before ? { column, way: -1 } : way < 0 ? { column, way: 1 } : { column: null, way: 0 };
    node.draw();
  };
  const heading = (text, column) => element("th",
    { "aria-sort": column === node.sorting.column ? (node.sorting.way < 0 ? "descending" : "ascending") : undefined },
    element("button", { click: () => sortBy(column) }, text));
  node.draw = () => {
    const open = node.classList.contains("open");
    const { column, way } = node.sorting;
    const order = [...rows.keys()];
    if (way) order.sort((one, other) => way * compareCells(rows[one][column], rows[other][column]));
    const shown = order.slice(0, open ? MOST_ROWS : ROWS_SHOWN).map((row) => [row, rows[row]]);
    update(body, [headings, shown, whenEmpty, node.sorting], () => [rows.length
      ? element("table", {},
        element("thead", {}, element("tr", {}, ...headings.map(heading))),
        element("tbody", {}, ...shown.map(([row, cells]) =>
          element("tr", {}, ...cells.map((value, place) => cell(value, place, row))))))
      : element("p", { class: "quiet" }, whenEmpty)]);
    more.hidden = rows.length <= ROWS_SHOWN;
    const part = shown.length < rows.length ? `${count(shown.length)} of ${count(rows.length)} shown. ` : "";
    showText(more, part + (open ? "Show fewer" : rows.length > MOST_ROWS ? "Show more" : "Show all"));
  };
  node.draw();
}

// The reader's choices live in the address, so that reloading, Back and a copied link keep them.
const chosenInAddress = () => new URLSearchParams(location.hash.slice(1));

// Only a `step` gets an entry of its own in the history. Typing does not.
function keepInAddress(entries, step) {
  const hash = `#${new URLSearchParams(entries.filter(([, value]) => value !== ""))}`;
  if (hash !== (location.hash || "#")) history[step ? "pushState" : "replaceState"](null, "", hash);
}

const wholePercent = (share) => (share === null ? "–" : `${count(Math.round(share * 100))}%`);
const toggled = (list, member) => (list.includes(member) ? list.filter((own) => own !== member) : [...list, member]);

function showOptions(select, options) {
  const chosen = select.value;
  update(select, options, () => options.map(([value, text]) => element("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

function showVerdict(node, grade, text) {
  node.className = `verdict ${grade}`;
  showText(node, `${{ good: "✓", fair: "!", bad: "✕" }[grade]} ${text}`);
}

const topologyOptions = (number) => [["", "normal routing"],
  ...Array.from({ length: number }, (_, i) => [String(i), `backup topology ${i + 1}`])];

// One that leaves nothing out, as those of mrt, is a tree for each destination: `root` names one.
const explainTopology = (place, root) => (place === "" ? ""
  : `Backup topology ${Number(place) + 1} ${root === undefined
    ? "takes packets round a failure of anything that is isolated in it. A restricted link carries only its isolated switch's own traffic."
    : `is a tree of detours for each destination. This one leads to ${root}; choose To for another.`}`);

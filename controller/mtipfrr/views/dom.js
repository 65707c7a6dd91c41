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

// A long list of names opens on a click.
const nameList = (names, between = ", ", most = 5) => (names.length <= most + 1 ? names.join(between)
  : element("details", {},
    element("summary", {}, `${names.slice(0, most).join(between)} and ${count(names.length - most)} more`),
    names.slice(most).join(between)));

// A cell is a text, a number or a list of names. A long table shows its first rows, and a button
// for the rest, which outlives updates so that none can take a click away.
function showTable(node, headings, rows, whenEmpty, onChoose) {
  if (!node.children.length) {
    const click = () => { node.classList.toggle("open"); node.draw(); };
    node.append(element("div", { class: "rows" }), element("button", { class: "plain more", click }));
  }
  const [body, more] = node.children;
  const cell = (value, column, row) => element("td", {}, onChoose && column === 0
    ? element("button", { class: "plain", click: () => onChoose(row) }, value)
    : Array.isArray(value) ? nameList(value) : String(value));
  node.draw = () => {
    const open = node.classList.contains("open");
    const shown = open ? rows : rows.slice(0, ROWS_SHOWN);
    update(body, [headings, shown, whenEmpty], () => [rows.length
      ? element("table", {},
        element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", {}, text)))),
        element("tbody", {}, ...shown.map((cells, row) =>
          element("tr", {}, ...cells.map((value, column) => cell(value, column, row))))))
      : element("p", { class: "quiet" }, whenEmpty)]);
    more.hidden = rows.length <= ROWS_SHOWN;
    showText(more, open ? "Show fewer" : `${ROWS_SHOWN} of ${count(rows.length)} shown. Show all`);
  };
  node.draw();
}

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

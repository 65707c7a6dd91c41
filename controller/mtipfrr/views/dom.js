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
const fixed = (number) => (number === null ? "–" : number.toFixed(2));

// Leaves what has not changed alone, so that a selection or an open menu survives an update.
function update(node, value, build) {
  const key = JSON.stringify(value);
  if (node.shown !== key) node.replaceChildren(...build(value));
  node.shown = key;
}

function showFigures(node, figures) {
  update(node, figures, () => figures.map(([label, value]) =>
    element("div", {}, element("dt", {}, label), element("dd", {}, String(value)))));
}

function showTable(node, headings, rows, whenEmpty, onChoose) {
  const cell = (text, column, row) => element("td", {}, onChoose && column === 0
    ? element("button", { class: "plain", click: () => onChoose(row) }, text) : String(text));
  update(node, [headings, rows, whenEmpty], () => [rows.length
    ? element("table", {},
      element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", {}, text)))),
      element("tbody", {}, ...rows.map((cells, row) =>
        element("tr", {}, ...cells.map((text, column) => cell(text, column, row))))))
    : element("p", { class: "quiet" }, whenEmpty)]);
}

function showOptions(select, options) {
  const chosen = select.value;
  update(select, options, () => options.map(([value, text]) => element("option", { value }, text)));
  if (options.some(([value]) => value === chosen)) select.value = chosen;
}

function showVerdict(node, good, text) {
  node.className = `verdict ${good ? "good" : "bad"}`;
  update(node, [good, text], () => [`${good ? "✓" : "✕"} ${text}`]);
}

const topologyOptions = (topologies) =>
  [["", "normal routing"], ...topologies.map((_, i) => [String(i), `backup topology ${i + 1}`])];

// The report. Its figures were computed when it was made; paths are followed through the plan's
// tables, which it carries.

const data = JSON.parse(byId("data").textContent);
const { verdict, failures } = data;
const titleOf = (failure) => `${failure.kind} ${failure.name}`;
const nameOf = (node) => data.nodes[node].name;
const pairs = (number) => some(number, "pair", "pairs");
const nodeNamed = new Map(data.nodes.map((node, i) => [node.name, i]));
const worstFirst = [...failures].sort((f, g) =>
  g.cut_off - f.cut_off || g.lost - f.lost || g.looped - f.looped || g.affected - f.affected);
const map = new NetworkMap(byId("map"), (what, place) =>
  choose("failure", what === "link" ? place : data.links.length + place));
let latestShow = 0;

function choose(id, value) {
  byId(id).value = String(value);
  show();
}

// Returns a function from a tag and a switch to their [link, next tag] choices towards the goal.
async function tableFor(goal) {
  const packed = new Blob([Uint8Array.from(atob(data.tables[goal]), (c) => c.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const numbers = new Int32Array(await new Response(stream).arrayBuffer());
  const half = numbers.length / 2;
  const width = half / data.tags / data.nodes.length;
  return (tag, node) => Array.from({ length: width }, (_, i) => (tag * data.nodes.length + node) * width + i)
    .map((at) => [numbers[at], numbers[half + at]])
    .filter(([link]) => link >= 0 && [data.links[link].a, data.links[link].b].includes(node));
}

function follow(choices, [source, goal], isDead) {
  const way = { outcome: "delivered", nodes: [source], links: [], tags: [0] };
  const seen = new Set();
  for (let [node, tag] = [source, 0]; node !== goal;) {
    if (seen.has(`${tag} ${node}`)) return { ...way, outcome: "looped" };
    seen.add(`${tag} ${node}`);
    const choice = choices(tag, node).find(([link]) => !isDead(link));
    if (!choice) return { ...way, outcome: "dropped" };
    const { a, b } = data.links[choice[0]];
    [node, tag] = [a + b - node, choice[1]];
    way.nodes.push(node);
    way.links.push(choice[0]);
    way.tags.push(tag);
  }
  return way;
}

async function treeOf(tag, root) {
  const choices = await tableFor(root);
  const nodes = [...data.nodes.keys()].filter((node) => node !== root && choices(tag, node).length);
  return { kind: "tree", nodes, links: nodes.map((node) => choices(tag, node)[0][0]) };
}

function describeFailure(failure) {
  if (!failure) {
    return [element("p", { class: "quiet" },
      "Click a link or a switch to see what happens when it fails. Choose From and To to follow a packet.")];
  }
  const { affected, lost, looped, apart } = failure;
  const sentences = [
    failure.cut_off && `${pairs(failure.cut_off)} of switches have no path at all.`,
    affected ? `Detours are needed by ${pairs(affected)}, and ${lost ? `${count(lost)} do not get one` : "all get one"}.`
      : "No pair needs a detour.",
    looped && `The packets of ${pairs(looped)} loop.`,
    failure.mean_stretch && `The stretch is ${fixed(failure.mean_stretch)} on average, and ${fixed(failure.max_stretch)} at most.`,
  ];
  return [
    element("p", {}, element("strong", {}, `With ${titleOf(failure)} down: `), sentences.filter(Boolean).join(" ")),
    ...(apart.length ? [element("div", { id: "apart" },
      element("strong", { class: "fault" }, "Cut off: "), nameList(apart.map(nameOf)))] : []),
  ];
}

function describeWay(failure, ends, { outcome, nodes, tags }) {
  const steps = nodes.map((node, i) =>
    nameOf(node) + (i + 1 < tags.length && tags[i + 1] !== tags[i] ? ` (tag ${tags[i + 1]})` : ""));
  const down = ends.find((node) => failure?.nodes.includes(node));
  const split = failure?.apart.includes(ends[0]) !== failure?.apart.includes(ends[1]);
  const why = down !== undefined ? `, as ${nameOf(down)} is down` : split ? ", as no path is left" : "";
  const pair = ends.map(nameOf).join(" to ");
  const title = outcome === "delivered" ? "The longest detour" : "The worst off";
  const who = String(ends) === String(failure?.worst) ? `${title}, ${pair},` : pair;
  return element("div", { id: "path", class: outcome === "delivered" ? undefined : "fault" },
    `${who} is ${outcome}${why}: `, nameList(steps, " → ", 16));
}

function found() {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  // A link is found by its ends in either order.
  const backwards = ({ a, b }) => `${nameOf(b)}-${nameOf(a)}`;
  const textOf = (f) => `${titleOf(f)} ${f.kind === "link" ? backwards(data.links[f.links[0]]) : ""}`;
  const matches = worstFirst.filter((f) => words.every((word) => textOf(f).toLowerCase().includes(word)));
  const exact = (f) => f.name.toLowerCase() === words.join(" ");
  return words.length ? matches.sort((f, g) => exact(g) - exact(f)) : null;
}

function showFailures(node, shown, headings, cells, whenEmpty) {
  showTable(node, ["failure", ...headings], shown.map((f) => [titleOf(f), ...cells(f)]), whenEmpty,
    (row) => choose("failure", failures.indexOf(shown[row])));
}

async function show() {
  const turn = ++latestShow;
  const failure = failures[byId("failure").value];
  const place = byId("topology").value;
  const topology = data.topologies[place];
  const matches = found();
  const foundOf = (kind, key) => matches?.filter((f) => f.kind === kind).flatMap((f) => f[key]);
  const [deadNodes, deadLinks, apart, isolated, isolatedLinks, restricted, foundLinks] = [
    failure?.nodes, failure?.links, failure?.apart, topology?.isolated_nodes, topology?.isolated_links,
    topology?.restricted_links, foundOf("link", "links"),
  ].map((members) => new Set(members));
  const isDead = (i) => deadLinks.has(i) || deadNodes.has(data.links[i].a) || deadNodes.has(data.links[i].b);

  const typed = ["source", "destination"].map((id) => byId(id).value);
  const chosen = typed.map((name) => nodeNamed.get(name) ?? nodeNamed.get(name.trim()));
  const ends = chosen.includes(undefined) ? failure?.worst : chosen;
  const lines = describeFailure(failure);
  const paths = [];
  if (ends) {
    const choices = await tableFor(ends[1]);
    const now = follow(choices, ends, isDead);
    const before = follow(choices, ends, () => false);
    paths.push({ ...now, kind: "now" }, ...(String(before.links) === String(now.links) ? [] : [{ ...before, kind: "before" }]));
    lines.push(describeWay(failure, ends, now));
  }
  const unknown = typed.find((name, i) => name && chosen[i] === undefined);
  if (unknown) lines.push(element("p", { class: "fault" }, `No switch is named ${unknown}.`));
  const isTree = place !== "" && !(isolated.size + isolatedLinks.size + restricted.size);
  const root = isTree ? chosen[1] ?? ends?.[1] ?? 0 : undefined;
  if (isTree) paths.push(await treeOf(Number(place) + 1, root));
  if (turn !== latestShow) return;

  byId("outcome").replaceChildren(...lines);
  showText(byId("explanation"), explainTopology(place, data.nodes[root]?.name));
  showFailures(byId("failures"), matches ?? worstFirst, ["no path", "lost", "pairs hit", "mean stretch"],
    (f) => [count(f.cut_off), count(f.lost), count(f.affected), fixed(f.mean_stretch)], "No switch or link has such a name.");
  map.show({
    backup: place !== "",
    nodes: data.nodes.map((node, i) => ({
      ...node,
      kind: deadNodes.has(i) ? "failed" : apart.has(i) ? "apart" : isolated.has(i) ? "isolated" : "plain",
      hint: `switch ${node.name}`,
    })),
    rings: [
      ...[...new Set([...ends ?? [], ...(isTree ? [root] : [])])].map((node) => ({ node, kind: "end" })),
      ...(foundOf("switch", "nodes") ?? []).map((node) => ({ node, kind: "found" })),
    ],
    links: data.links.map((link, i) => ({
      ...link,
      kind: isDead(i) ? "failed" : foundLinks.has(i) ? "found" : isolatedLinks.has(i) ? "isolated"
        : restricted.has(i) ? "restricted" : "plain",
      hint: `link ${link.name}, weight ${link.weight}`,
    })),
    paths,
  });
}

// The badge counts the rows of "Unprotected".
function showUnprotected() {
  const missed = worstFirst.filter((f) => f.lost || f.looped);
  const splitting = worstFirst.filter((f) => f.cut_off && !missed.includes(f));
  const counts = [
    missed.length && `${some(missed.length, "failure defeats", "failures defeat")} the plan`,
    splitting.length && `${some(splitting.length, "failure splits", "failures split")} the network`,
  ].filter(Boolean);
  showVerdict(byId("verdict"), missed.length ? "bad" : splitting.length ? "fair" : "good",
    counts.length ? `${counts.join("; ")}${missed.length ? "" : "; all others are covered"}` : "every single failure is covered");
  showFailures(byId("trouble"), [...missed, ...splitting], ["why"], (f) => [[
    f.lost && `the plan loses ${pairs(f.lost)} that a path still joins`,
    f.looped && `the packets of ${pairs(f.looped)} loop`,
    f.cut_off && `it cuts off ${some(f.apart.length, "switch", "switches")}`,
  ].filter(Boolean).join("; ")], "Nothing: no single failure splits this network or defeats the plan.");
}

byId("title").append(data.title);
byId("scheme").append(data.scheme);
showFigures(byId("figures"), [
  ["switches", data.nodes.length],
  ["links", data.links.length],
  ["backup topologies", data.tags - 1],
  ["failures checked", count(verdict.failures)],
  ["detours needed", count(verdict.affected)],
  ["coverage", percent(verdict.coverage)],
  ["mean stretch", fixed(verdict.mean_stretch)],
  ["greatest stretch", fixed(verdict.max_stretch)],
]);
showUnprotected();
byId("notes").append(...data.notes.map((note) => element("p", {}, note)));
showTable(byId("topologies"), ["topology", "isolated links", "isolated switches"],
  Array.from({ length: data.tags - 1 }, (_, i) => [`tag ${i + 1}`, data.topologies[i]?.isolated_links.length ?? 0,
    data.topologies[i]?.isolated_nodes.map(nameOf) ?? []]),
  "This plan has none.", (row) => choose("topology", row));
byId("stretch").append(data.stretch_chart
  ? element("img", { src: data.stretch_chart, alt: "share of rerouted packets by their stretch" })
  : "No packet is rerouted.");
showOptions(byId("failure"), [["", "nothing"], ...failures.map((f, i) => [String(i), titleOf(f)])]);
showOptions(byId("topology"), topologyOptions(data.tags - 1));
showOptions(byId("names"), [...nodeNamed.keys()].sort((a, b) => a.localeCompare(b, "en", { numeric: true })).map((name) => [name, ""]));
for (const id of ["failure", "topology"]) byId(id).addEventListener("change", show);
for (const id of ["source", "destination", "search"]) byId(id).addEventListener("input", show);
show();

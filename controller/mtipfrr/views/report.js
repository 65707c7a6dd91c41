// The report. Its figures were computed when it was made; paths are followed through the plan's
// tables, which it carries.

const MOST_PATHS = 256;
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

// Returns a function from a tag and a switch to their hops towards the goal, each with its rank.
async function tableFor(goal) {
  const packed = new Blob([Uint8Array.from(atob(data.tables[goal]), (c) => c.charCodeAt(0))]);
  const stream = packed.stream().pipeThrough(new DecompressionStream("deflate"));
  const numbers = new Int32Array(await new Response(stream).arrayBuffer());
  const width = data.splits[0].length;
  return (tag, node) => {
    const row = (tag * data.nodes.length + node) * (2 * width + 1);
    return data.splits[numbers[row + 2 * width]].map(([branch, choice, branchShare, share], i) =>
      ({ link: numbers[row + i], tag: numbers[row + width + i], branch, choice, branchShare, share }));
  };
}

const isOwn = (link, node) => link >= 0 && [data.links[link].a, data.links[link].b].includes(node);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

// The hops that an entry's traffic takes, with their shares. One with no link drops it.
function exits(hops, isLive) {
  const branches = [...new Set(hops.map((hop) => hop.branch))].map((b) => hops.filter((hop) => hop.branch === b));
  return branches.flatMap((branch) => {
    const part = branch[0].branchShare / sum(branches.map((own) => own[0].branchShare));
    const live = branch.filter((hop) => isLive(hop.link));
    const taken = live.filter((hop) => hop.choice === live[0].choice);
    const whole = sum(taken.map((hop) => hop.share));
    return taken.length ? taken.map((hop) => ({ ...hop, share: part * hop.share / whole })) : [{ share: part }];
  });
}

// Returns a pair's ways, those that fail first.
function follow(hopsOf, [source, goal], isDead) {
  const ways = [];
  const waiting = [{ nodes: [source], links: [], tags: [0], share: 1 }];
  while (waiting.length && ways.length < MOST_PATHS) {
    const way = waiting.pop();
    const [node, tag] = [way.nodes.at(-1), way.tags.at(-1)];
    const hasLooped = way.links.some((_, i) => way.nodes[i] === node && way.tags[i] === tag);
    if (node === goal || hasLooped) {
      ways.push({ ...way, outcome: hasLooped ? "looped" : "delivered" });
      continue;
    }
    for (const hop of exits(hopsOf(tag, node), (link) => isOwn(link, node) && !isDead(link)).reverse()) {
      const share = way.share * hop.share;
      const link = data.links[hop.link];
      if (!link) ways.push({ ...way, share, outcome: "dropped" });
      else waiting.push({ nodes: [...way.nodes, link.a + link.b - node], links: [...way.links, hop.link], tags: [...way.tags, hop.tag], share });
    }
  }
  return ways.sort((one, other) => (one.outcome === "delivered") - (other.outcome === "delivered"));
}

async function treeOf(tag, root) {
  const hopsOf = await tableFor(root);
  const firstLink = (node) => hopsOf(tag, node).find((hop) => isOwn(hop.link, node))?.link;
  const nodes = [...data.nodes.keys()].filter((node) => node !== root && firstLink(node) !== undefined);
  return { kind: "tree", nodes, links: nodes.map(firstLink) };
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

function describeWays(failure, ends, ways) {
  const { outcome } = ways[0];
  const steps = ({ nodes, tags }) => nameList(nodes.map((node, i) =>
    nameOf(node) + (i + 1 < tags.length && tags[i + 1] !== tags[i] ? ` (tag ${tags[i + 1]})` : "")), " → ", 16);
  const withShare = (way) => element("div", {}, `${percent(way.share)} ${way.outcome}: `, steps(way));
  const down = ends.find((node) => failure?.nodes.includes(node));
  const split = failure?.apart.includes(ends[0]) !== failure?.apart.includes(ends[1]);
  const why = down !== undefined ? `, as ${nameOf(down)} is down` : split ? ", as no path is left" : "";
  const pair = ends.map(nameOf).join(" to ");
  const title = outcome === "delivered" ? "The longest detour" : "The worst off";
  const who = String(ends) === String(failure?.worst) ? `${title}, ${pair},` : pair;
  return element("div", { id: "path", class: outcome === "delivered" ? undefined : "fault" },
    `${who} is ${outcome}${why}: `, ...(ways.length > 1 ? ways.map(withShare) : [steps(ways[0])]));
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
    const hopsOf = await tableFor(ends[1]);
    const now = follow(hopsOf, ends, isDead);
    const left = follow(hopsOf, ends, () => false).filter((way) => !now.some((own) => String(own.links) === String(way.links)));
    paths.push(...now.map((way) => ({ ...way, kind: "now" })), ...left.map((way) => ({ ...way, kind: "before" })));
    lines.push(describeWays(failure, ends, now));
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

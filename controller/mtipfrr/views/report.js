// The report. The figures of single failures were computed when it was made. Those of the failures
// that the reader chooses come from forwarding.js.

const FIELDS = ["source", "destination", "search", "topology"];
const { verdict, failures } = data;
const titleOf = (failure) => `${failure.kind} ${failure.name}`;
const nameOf = (node) => data.nodes[node].name;
const pairs = (number) => some(number, "pair", "pairs");
const nodeNamed = new Map(data.nodes.map((node, i) => [node.name, i]));
const worstFirst = [...failures].sort((f, g) =>
  g.cut_off - f.cut_off || g.lost - f.lost || g.looped - f.looped || g.utilization - f.utilization || g.affected - f.affected);
const missed = worstFirst.filter((f) => f.lost || f.looped);
const splitting = worstFirst.filter((f) => f.cut_off && !missed.includes(f));
const membersOf = (list, kind, key) => list.filter((f) => !kind || f.kind === kind).flatMap((f) => f[key]);
const map = new NetworkMap(byId("map"), (what, place) =>
  fail(toggled(failed, failures[what === "link" ? place : data.links.length + place])));
let failed = []; // those that the reader has chosen
let impact = { of: null };
let latestShow = 0;

// The reader's choices

function keepChoices(step) {
  keepInAddress([...failed.map((f) => ["fail", titleOf(f)]), ...FIELDS.map((id) => [id, byId(id).value])], step);
  return show();
}

function recallChoices() {
  const chosen = chosenInAddress();
  failed = failures.filter((f) => chosen.getAll("fail").includes(titleOf(f)));
  for (const id of FIELDS) byId(id).value = chosen.get(id) ?? "";
  if (byId("topology").selectedIndex < 0) byId("topology").value = "";
  show();
}

function fail(chosen) {
  failed = failures.filter((f) => chosen.includes(f));
  return keepChoices(true);
}

function choose(values) {
  for (const [id, value] of Object.entries(values)) byId(id).value = String(value);
  keepChoices(true);
}

// Whole words match. Only if none does, the beginnings of words do.
function found() {
  const wordsIn = (text) => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  const text = byId("search").value.trim().toLowerCase();
  const matching = (fits) => worstFirst.filter((f) => wordsIn(text).every((word) =>
    word === f.kind || wordsIn(f.name).some((own) => fits(own, word))));
  if (!wordsIn(text).length) return text ? worstFirst.filter((f) => f.name.toLowerCase().includes(text)) : null;
  const whole = matching((own, word) => own === word);
  const matches = whole.length ? whole : matching((own, word) => own.startsWith(word));
  const rank = (f) => (f.name.toLowerCase() === text ? 2 : Number(f.kind === "switch"));
  return matches.sort((f, g) => rank(g) - rank(f));
}

async function search() {
  await keepChoices(false);
  const [first] = found() ?? [];
  if (first) map.moveTo([...first.nodes, ...first.links.flatMap((link) => [data.links[link].a, data.links[link].b])]);
}

// What happens

function describeImpact({ noPath, pairs: hit, apart }) {
  if (!failed.length) {
    return [element("p", { class: "quiet" },
      "Click links and switches to fail them together. Choose From and To to follow a packet.")];
  }
  const affected = hit.filter((pair) => pair.hasPath);
  const lost = affected.filter((pair) => pair.outcome !== DELIVERED).length;
  const looped = hit.filter((pair) => pair.outcome === LOOPED).length;
  const stretched = hit.filter((pair) => pair.stretch !== null);
  const mean = sum(stretched.map((pair) => pair.stretch)) / stretched.length;
  const highest = stretched.reduce((most, pair) => Math.max(most, pair.highestStretch), 0);
  const sentences = [
    noPath && `${pairs(noPath)} of switches have no path at all.`,
    affected.length ? `Detours are needed by ${pairs(affected.length)}, and ${lost ? `${count(lost)} do not get one` : "all get one"}.`
      : "No pair needs a detour.",
    looped && `The packets of ${pairs(looped)} loop.`,
    stretched.length && `The stretch is ${fixed(mean)} on average, and ${fixed(highest)} at most.`,
  ];
  return [
    element("p", {}, element("strong", {}, `With ${failed.map(titleOf).join(" and ")} down: `), sentences.filter(Boolean).join(" ")),
    ...(apart.length ? [element("div", { id: "apart" },
      element("strong", { class: "fault" }, "Cut off: "), nameList(apart.map(nameOf)))] : []),
  ];
}

function describeWays(ends, ways, deadNodes, isDead) {
  const { outcome } = ways[0];
  const steps = ({ nodes, tags }) => nodes.map((node, i) =>
    nameOf(node) + (i + 1 < tags.length && tags[i + 1] !== tags[i] ? ` (tag ${tags[i + 1]})` : "")).join(" → ");
  const withShare = (way) => element("div", {}, `${percent(way.share)} ${way.outcome}: `, steps(way));
  const [down, components] = [ends.find((node) => deadNodes.has(node)), componentsOf(isDead)];
  const why = down !== undefined ? `, as ${nameOf(down)} is down`
    : components[ends[0]] !== components[ends[1]] ? ", as no path is left" : "";
  const pair = ends.map(nameOf).join(" to ");
  const title = outcome === "delivered" ? "The most stretched pair" : "The worst off";
  const who = String(ends) === String(impact.pairs[0]?.ends) ? `${title}, ${pair},` : pair;
  return element("div", { id: "path", class: outcome === "delivered" ? undefined : "fault" },
    `${who} is ${outcome}${why}: `, ...(ways.length > 1 ? ways.map(withShare) : [steps(ways[0])]));
}

const utilizationOf = (direction) => impact.load[direction] / data.links[direction >> 1].capacity;

function showImpact() {
  byId("failed").replaceChildren(...failed.map((f) =>
    element("button", { title: "mend it", click: () => fail(toggled(failed, f)) }, `${titleOf(f)} ✕`)));
  const hit = impact.pairs;
  byId("hit").hidden = !hit.length;
  showTable(byId("pairs"), ["pair", "outcome", "stretch"],
    hit.map((pair) => [pair.ends.map(nameOf).join(" → "), OUTCOMES[pair.outcome], fixed(pair.stretch)]), "",
    (row) => choose({ source: nameOf(hit[row].ends[0]), destination: nameOf(hit[row].ends[1]) }));
  byId("load").hidden = !data.demands;
  const busy = [...impact.load.keys()].filter((own) => impact.load[own]).sort((one, other) => utilizationOf(other) - utilizationOf(one));
  const endsOf = (direction) => [...(direction & 1 ? "ba" : "ab")].map((end) => nameOf(data.links[direction >> 1][end]));
  showTable(byId("busiest"), ["link", "rate", "utilisation"],
    busy.map((own) => [endsOf(own).join(" → "), count(impact.load[own]), wholePercent(utilizationOf(own))]), "No link carries traffic.");
}

function showFailures(node, shown, headings, cells, whenEmpty) {
  showTable(node, ["failure", ...headings], shown.map((f) => [titleOf(f), ...cells(f)]), whenEmpty, (row) => fail([shown[row]]));
}

function showMap({ deadNodes, isDead, topology, matches, ends, paths }) {
  const [apart, isolated, isolatedLinks, restricted, foundLinks, exposedLinks] = [
    impact.apart, topology?.isolated_nodes, topology?.isolated_links, topology?.restricted_links,
    membersOf(matches, "link", "links"), membersOf([...missed, ...splitting], "link", "links"),
  ].map((members) => new Set(members));
  const firstOf = (kinds) => Object.keys(kinds).find((kind) => kinds[kind]) ?? "plain";
  const rings = (kind, nodes) => [...new Set(nodes)].map((node) => ({ node, kind }));
  map.show({
    backup: byId("topology").value !== "",
    nodes: data.nodes.map((node, i) => ({
      ...node,
      kind: firstOf({ failed: deadNodes.has(i), apart: apart.has(i), isolated: isolated.has(i) }),
      hint: `switch ${node.name}`,
    })),
    rings: [
      ...rings("exposed", membersOf([...missed, ...splitting], "switch", "nodes")),
      ...rings("end", ends),
      ...rings("found", membersOf(matches, "switch", "nodes")),
    ],
    links: data.links.map((link, i) => {
      const load = data.demands ? Math.max(utilizationOf(2 * i), utilizationOf(2 * i + 1)) : 0;
      return {
        ...link,
        load,
        kind: firstOf({ failed: isDead(i), found: foundLinks.has(i), isolated: isolatedLinks.has(i), restricted: restricted.has(i), exposed: exposedLinks.has(i) }),
        hint: `link ${link.name}, weight ${link.weight}${data.demands ? `, load ${wholePercent(load)}` : ""}`,
      };
    }),
    paths,
  });
}

async function show() {
  const turn = ++latestShow;
  const [deadNodes, deadLinks] = ["nodes", "links"].map((key) => new Set(membersOf(failed, null, key)));
  const isDead = (i) => deadLinks.has(i) || deadNodes.has(data.links[i].a) || deadNodes.has(data.links[i].b);
  const of = JSON.stringify(failed.map(titleOf));
  if (impact.of !== of) {
    const news = failed.length || data.demands ? await impactOf(deadNodes, isDead) : { pairs: [], apart: [], load: [] };
    if (turn !== latestShow) return;
    impact = { of, ...news };
  }
  const typed = ["source", "destination"].map((id) => byId(id).value);
  const chosen = typed.map((name) => nodeNamed.get(name) ?? nodeNamed.get(name.trim()));
  const ends = chosen.includes(undefined) ? impact.pairs[0]?.ends : chosen;
  const [lines, paths] = [describeImpact(impact), []];
  if (ends) {
    const hopsOf = await tableFor(ends[1]);
    const now = follow(hopsOf, ends, isDead);
    const left = follow(hopsOf, ends, () => false).filter((way) => !now.some((own) => String(own.links) === String(way.links)));
    paths.push(...now.map((way) => ({ ...way, kind: "now" })), ...left.map((way) => ({ ...way, kind: "before" })));
    lines.push(describeWays(ends, now, deadNodes, isDead));
  }
  const unknown = typed.find((name, i) => name && chosen[i] === undefined);
  if (unknown) lines.push(element("p", { class: "fault" }, `No switch is named ${unknown}.`));
  const place = byId("topology").value;
  const topology = data.topologies[place];
  const isTree = place !== "" && !Object.values(topology ?? {}).flat().length;
  const root = isTree ? chosen[1] ?? ends?.[1] ?? 0 : undefined;
  if (isTree) paths.push(await treeOf(Number(place) + 1, root));
  if (turn !== latestShow) return;

  const matches = found();
  byId("outcome").replaceChildren(...lines);
  showImpact();
  showText(byId("explanation"), explainTopology(place, data.nodes[root]?.name));
  showFailures(byId("failures"), matches ?? worstFirst, ["no path", "lost", "pairs hit", "mean stretch", ...(data.demands ? ["busiest link"] : [])],
    (f) => [count(f.cut_off), count(f.lost), count(f.affected), fixed(f.mean_stretch), ...(data.demands ? [wholePercent(f.utilization)] : [])],
    "No switch or link has such a name.");
  showMap({ deadNodes, isDead, topology, matches: matches ?? [], ends: [...ends ?? [], ...(isTree ? [root] : [])], paths });
}

// The badge counts the rows of "Unprotected".
function showUnprotected() {
  const parts = new Set(componentsOf(() => false)).size;
  const overloading = failures.filter((f) => f.utilization > 1).length;
  const isBroken = missed.length || !verdict.ok;
  const faults = [
    missed.length && `${some(missed.length, "failure defeats", "failures defeat")} the plan`,
    !missed.length && !verdict.ok && "several failures at once defeat the plan",
    parts > 1 && `the network is in ${parts} parts already`,
    splitting.length && `${some(splitting.length, "failure splits", "failures split")} the network`,
    overloading && `${some(overloading, "failure overloads", "failures overload")} a link`,
  ].filter(Boolean);
  const several = data.promise && !isBroken ? `, and so are ${data.promise} that leave a path` : "";
  const covered = `${splitting.length ? "all others are" : "every single failure is"} covered${several}`;
  showVerdict(byId("verdict"), isBroken ? "bad" : faults.length ? "fair" : "good", [...faults, ...(isBroken ? [] : [covered])].join("; "));
  showFailures(byId("trouble"), [...missed, ...splitting], ["why"], (f) => [[
    f.lost && `the plan loses ${pairs(f.lost)} that a path still joins`,
    f.looped && `the packets of ${pairs(f.looped)} loop`,
    f.cut_off && `it cuts off ${some(f.apart, "switch", "switches")}`,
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
  "This plan has none.", (row) => choose({ topology: row }));
byId("stretch").append(data.stretch_chart
  ? element("img", { src: data.stretch_chart, alt: "share of rerouted packets by their stretch" })
  : "No packet is rerouted.");
showOptions(byId("failure"), [["", "add a failure"], ["none", "nothing"], ...failures.map((f, i) => [String(i), titleOf(f)])]);
showOptions(byId("topology"), topologyOptions(data.tags - 1));
showOptions(byId("names"), [...nodeNamed.keys()].sort((a, b) => a.localeCompare(b, "en", { numeric: true })).map((name) => [name, ""]));
byId("failure").addEventListener("change", ({ target }) => {
  fail(target.value === "none" ? [] : [...failed, failures[target.value]]);
  target.value = "";
});
byId("topology").addEventListener("change", () => keepChoices(true));
for (const id of ["source", "destination"]) byId(id).addEventListener("input", () => keepChoices(false));
byId("search").addEventListener("input", search);
addEventListener("popstate", recallChoices);
recallChoices();

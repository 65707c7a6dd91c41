// The report: all that it shows was computed when it was made.

const data = JSON.parse(byId("data").textContent);
const { verdict, failures } = data;
const titleOf = (failure) => `${failure.kind} ${failure.name}`;
const nameOf = (node) => data.nodes[node].name;
const map = new NetworkMap(byId("map"), (what, place) =>
  choose("failure", what === "link" ? place : data.links.length + place));

function choose(id, value) {
  byId(id).value = String(value);
  show();
}

function describe(failure) {
  if (!failure) {
    return [element("p", { class: "quiet" }, "Click a link or a switch to see what happens when it fails.")];
  }
  const { affected, lost, looped, example } = failure;
  const sentences = [
    affected ? `${count(affected)} pairs of switches need a detour, and ${lost ? `${count(lost)} do not get one` : "all get one"}.`
      : "No pair of switches needs a detour.",
    looped && `${count(looped)} packets loop.`,
    failure.cut_off && `${count(failure.cut_off)} pairs have no path at all.`,
    failure.mean_stretch && `Their stretch is ${fixed(failure.mean_stretch)} on average, and ${fixed(failure.max_stretch)} at most.`,
  ];
  const lines = [element("p", {}, element("strong", {}, `With ${titleOf(failure)} down: `), sentences.filter(Boolean).join(" "))];
  if (example) {
    const { outcome, nodes, tags } = example.after;
    const steps = nodes.map((node, i) =>
      nameOf(node) + (i < tags.length && tags[i] !== (tags[i - 1] ?? 0) ? ` (tag ${tags[i]})` : ""));
    lines.push(element("p", { id: "path" },
      `The worst off, ${example.ends.map(nameOf).join(" to ")}, is ${outcome}: ${steps.join(" → ")}`));
  }
  return lines;
}

function show() {
  const failure = failures[byId("failure").value];
  const topology = data.topologies[byId("topology").value];
  const [deadNodes, deadLinks, ends, isolated, isolatedLinks, restricted] = [
    failure?.nodes, failure?.links, failure?.example?.ends,
    topology?.isolated_nodes, topology?.isolated_links, topology?.restricted_links,
  ].map((members) => new Set(members));
  byId("outcome").replaceChildren(...describe(failure));
  map.show({
    nodes: data.nodes.map((node, i) => ({
      ...node,
      kind: deadNodes.has(i) ? "failed" : isolated.has(i) ? "isolated" : ends.has(i) ? "end" : "plain",
      hint: `switch ${node.name}`,
    })),
    links: data.links.map((link, i) => ({
      ...link,
      kind: deadLinks.has(i) || deadNodes.has(link.a) || deadNodes.has(link.b) ? "failed"
        : isolatedLinks.has(i) ? "isolated" : restricted.has(i) ? "restricted" : "plain",
      hint: `link ${link.name}, weight ${link.weight}`,
    })),
    paths: failure?.example ? [{ ...failure.example.before, kind: "before" }, { ...failure.example.after, kind: "now" }] : [],
  });
}

byId("title").append(data.title);
byId("scheme").append(data.scheme);
showVerdict(byId("verdict"), verdict.ok,
  verdict.ok ? "every recoverable packet arrives" : "some packets are lost or loop");
showFigures(byId("figures"), [
  ["switches", data.nodes.length],
  ["links", data.links.length],
  ["backup topologies", data.topologies.length],
  ["failures checked", count(verdict.failures)],
  ["packets that need a detour", count(verdict.affected)],
  ["coverage", percent(verdict.coverage)],
  ["mean stretch", fixed(verdict.mean_stretch)],
  ["greatest stretch", fixed(verdict.max_stretch)],
]);
showTable(byId("trouble"), ["what", "why"], [
  ...data.notes.map((note) => ["note", note]),
  ...verdict.misses.map((miss) => [miss.failure, `packets from ${miss.source} to ${miss.destination} are ${miss.outcome}`]),
  ...verdict.unprotectable.map((item) => [`${item.kind} ${item.name}`, item.reason]),
], "Nothing: no single failure splits this network or defeats the plan.");
const order = [...failures.keys()].sort((i, j) =>
  failures[j].lost - failures[i].lost || failures[j].affected - failures[i].affected);
showTable(byId("failures"), ["failure", "pairs hit", "lost", "no path", "mean stretch"],
  order.map((i) => failures[i]).map((f) =>
    [titleOf(f), count(f.affected), count(f.lost), count(f.cut_off), fixed(f.mean_stretch)]),
  "", (row) => choose("failure", order[row]));
showTable(byId("topologies"), ["topology", "isolated links", "isolated switches"],
  data.topologies.map((t, i) => [`tag ${i + 1}`, t.isolated_links.length, t.isolated_nodes.map(nameOf).join(", ")]),
  "This plan has none.", (row) => choose("topology", row));
byId("stretch").append(data.stretch_chart
  ? element("img", { src: data.stretch_chart, alt: "share of rerouted packets by their stretch" })
  : "No packet is rerouted.");
showOptions(byId("failure"), [["", "nothing"], ...failures.map((f, i) => [String(i), titleOf(f)])]);
showOptions(byId("topology"), topologyOptions(data.topologies));
for (const id of ["failure", "topology"]) byId(id).addEventListener("change", show);
show();

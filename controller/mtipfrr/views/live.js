// The live page: ask the controller for its status, again and again, and show it.

const INTERVAL_MS = 700;
const STALE_MS = 3500;
const GRADES = { ok: "good", degraded: "fair", outage: "bad" };
const ENDS = ["source", "destination"];
const CHOICES = [...ENDS, "fail", "click", "topology"];
const token = new URLSearchParams(location.search).get("token");
const map = new NetworkMap(byId("map"), chooseOnMap);
const foresight = new Foresight((fail) => get("api/what-if", { fail }), showForesight);
const places = new Places(async () => (await get("api/map")).positions);
let status = null;
let heardAt = performance.now();
let refusal = null; // why the last request for the status failed
let route = {}; // the chosen hosts' path, now and before it last changed; or why there is none
let tree = null; // of the chosen backup topology, if that is a tree for each destination
let clockOffset = null;
let latestChoice = 0;
let topologyChosen = ""; // It may be chosen before the status offers it.

async function get(address, query = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`${address}?${new URLSearchParams(query)}`,
    { headers, signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw new Error((await response.json()).error);
  return response.json();
}

const allLinks = () => [...status.links, ...status.failed_links]
  .sort((one, other) => one.id.localeCompare(other.id));
const allSwitches = () => [...new Set([
  ...[...status.switches, ...status.lost_switches].map((s) => s.name), ...allLinks().flatMap((k) => [k.a, k.b]),
])].sort();
// Those out of reach come first, and have a cause.
const allHosts = () => [...new Map([...status.hosts, ...status.unreachable].map((h) => [h.mac, h])).values()]
  .sort((one, other) => Boolean(other.cause) - Boolean(one.cause)
    || Boolean(other.addresses.length) - Boolean(one.addresses.length)
    || one.switch.localeCompare(other.switch, "en", { numeric: true }) || one.port - other.port);
const addressOf = (host) => host.addresses.find((a) => !a.includes(":")) ?? host.mac;
const linksOf = (path) => String(path.paths.map((way) => way.links).sort());
const milliseconds = (seconds) => (seconds === null ? "–" : `${count(Math.round(seconds * 1000))} ms`);

function linkNews({ cause, loss, a, b, mbit_per_s: rates }) {
  if (cause) return `: ${cause}`;
  if (loss) return `: loses ${percent(loss[0])} from ${a} and ${percent(loss[1])} from ${b}`;
  return rates.includes(null) ? "" : `: ${rates[0].toFixed(1)} Mbit/s, and ${rates[1].toFixed(1)} back`;
}

function chooseOnMap(what, place) {
  if (what === "link" || byId("click").value) {
    const name = what === "link" ? linkName(allLinks()[place]) : map.scene.nodes[place].name;
    byId("fail").value = joinNames(toggled(splitNames(byId("fail").value), name));
  } else {
    byId(byId("source").value ? "destination" : "source").value = map.scene.nodes[place].name;
  }
  keepChoices(true);
}

function port(fields, key) {
  return [fields[key], fields[`${key}_name`]].filter(Boolean).join(" ");
}

function linkName(link) {
  const isParallel = allLinks().some((other) => other !== link && other.a === link.a && other.b === link.b);
  return isParallel ? `${link.a}:${link.a_port}` : `${link.a}-${link.b}`;
}

function keepChoices(step) {
  keepInAddress(CHOICES.map((id) => [id, id === "topology" ? topologyChosen : byId(id).value]), step);
  refreshChoice();
}

function recallChoices() {
  for (const id of CHOICES) byId(id).value = chosenInAddress().get(id) ?? "";
  topologyChosen = chosenInAddress().get("topology") ?? "";
  if (byId("topology").selectedIndex < 0) byId("topology").value = "";
  refreshChoice();
}

async function askRoute([from, to]) {
  if (!from || !to) return {};
  const query = `${from} ${to}`;
  const old = route.query === query ? route : {};
  try {
    const now = await get("api/path", { from, to });
    const differs = (path) => path?.outcome === "delivered" && linksOf(path) !== linksOf(now);
    return { query, now, before: [old.now, old.before].find(differs) };
  } catch (error) {
    return { query, error: error.message };
  }
}

async function askTree(place, to) {
  const leftOut = Object.values(status.backup_topologies[place] ?? {}).flat();
  if (place === "" || leftOut.length) return null;
  const host = allHosts().find((own) => [own.mac, ...own.addresses].includes(to.toLowerCase()));
  const root = host?.switch ?? allSwitches().find((name) => name === to) ?? status.switches[0]?.name;
  return { root, ...await get("api/tree", { topology: Number(place) + 1, to: root }).catch(() => ({ next: {} })) };
}

async function refreshChoice() {
  if (!status) return;
  const turn = ++latestChoice;
  foresight.follow(joinNames(splitNames(byId("fail").value)));
  const ends = ENDS.map((id) => byId(id).value.trim());
  const answers = await Promise.all([askRoute(ends), askTree(byId("topology").value, ends[1])]);
  if (turn !== latestChoice) return;
  [route, tree] = answers;
  showPath();
  showMap();
}

function showMap() {
  if (!places.layout.size) return;
  const [names, links] = [allSwitches(), allLinks()];
  const at = places.of(names, links);
  const place = new Map(names.map((name, i) => [name, i]));
  const linkPlace = new Map(links.map((link, i) => [link.id, i]));
  const chosen = byId("topology").value;
  const [isolated, isolatedLinks, restricted] = ["isolated_switches", "isolated_links", "restricted_links"]
    .map((key) => new Set(status.backup_topologies[chosen]?.[key]));
  const known = new Map(status.switches.map((s) => [s.name, s]));
  const lost = new Set(status.lost_switches.map((s) => s.name));
  const apart = new Set(status.cut_off_switches);
  const supposed = new Set(foresight.answer?.failed_switches);
  const supposedLinks = new Set(foresight.answer?.failed_links);
  const wouldBeApart = new Set(foresight.answer?.cut_off_hosts.map((host) => host.switch));
  const kindOf = (name) => {
    const own = known.get(name);
    if (!own || lost.has(name) || supposed.has(name) || (apart.has(name) && !own.answering)) return "failed";
    if (apart.has(name) || wouldBeApart.has(name)) return "apart";
    if (own.frozen || !own.connected) return "frozen";
    return isolated.has(name) ? "isolated" : "plain";
  };
  const linkKind = (link) => Object.entries({
    failed: link.cause || supposedLinks.has(link.id), lossy: link.loss, needed: link.drained_in_use, drained: link.drained,
    avoided: link.avoided, isolated: isolatedLinks.has(link.id), restricted: restricted.has(link.id), plain: true,
  }).find(([, holds]) => holds)[0];
  const foreseen = new Map([...foresight.answer?.links_at_once ?? []].reverse().map((link) => [link.id, link.utilization]));
  const loadOf = (link) => (foresight.answer ? foreseen.get(link.id) ?? 0 : Math.max(0, ...link.utilization ?? []));
  const [hostsAt, missedAt] = [allHosts(), status.unreachable].map((hosts) =>
    hosts.reduce((own, host) => own.set(host.switch, [...own.get(host.switch) ?? [], addressOf(host)]), new Map()));
  const noteOf = (missed) => missed && missed[0] + (missed.length > 1 ? ` and ${missed.length - 1} more` : "");
  const ways = [
    ...(route.before?.paths ?? []).map((way) => ["before", way]),
    ...(route.now?.paths ?? []).filter((way) => way.links.length).map((way) => ["now", way]),
    ...(tree ? [["tree", { switches: Object.keys(tree.next), links: Object.values(tree.next) }]] : []),
  ];
  const rings = (kind, own) => [...new Set(own)].filter((name) => place.has(name)).map((name) => ({ kind, node: place.get(name) }));
  showText(byId("explanation"), explainTopology(chosen, tree?.root));
  map.show({
    backup: chosen !== "",
    extent: places.extent,
    nodes: names.map((name) => ({
      name,
      x: at.get(name)[0],
      y: at.get(name)[1],
      kind: kindOf(name),
      note: noteOf(missedAt.get(name)),
      hint: `switch ${name}; hosts: ${hostsAt.get(name)?.join(", ") ?? "none"}`,
    })),
    rings: [...rings("end", [route.now?.from.switch, route.now?.to.switch, tree?.root]), ...rings("unreachable", missedAt.keys())],
    links: links.map((link) => ({
      a: place.get(link.a),
      b: place.get(link.b),
      kind: linkKind(link),
      load: Math.round(loadOf(link) * 200) / 200,
      hint: `${link.a} port ${port(link, "a_port")} to ${link.b} port ${port(link, "b_port")}${linkNews(link)}`,
    })),
    paths: ways.filter(([, way]) => way.links.every((id) => linkPlace.has(id)))
      .map(([kind, way]) => ({
        kind,
        nodes: way.switches.map((name) => place.get(name)),
        links: way.links.map((id) => linkPlace.get(id)),
      })),
  });
}

function showPath() {
  const { now, before, error } = route;
  const steps = ({ paths }) => paths.map((way) =>
    way.switches.join(" → ") + (paths.length > 1 ? ` (${percent(way.share)})` : "")).join("; ");
  const [style, text] = error ? ["fault", `No path: ${error}`]
    : !now ? ["quiet", "Choose two hosts, or click their switches, to see their path. A host is known once it has sent something."]
      : !now.reachable ? ["fault", `${now.reachable === null ? "Unknown" : "Unreachable"}: ${now.cause}`]
        : now.outcome === "delivered" ? [undefined, `${now.paths.length > 1 ? "Paths" : "Path"}: ${steps(now)}`]
          : [undefined, "Reachable through the controller: these hosts have no rules yet."];
  update(byId("path"), [text, before], () => [
    element(style === "quiet" ? "span" : "strong", { class: style }, text),
    ...(before ? [element("span", { class: "quiet" }, ` (earlier: ${steps(before)})`)] : []),
  ]);
}

// Runs by the clock, so that it needs no answer to tell that none has come.
function showCondition() {
  const age = performance.now() - heardAt;
  const seconds = count(Math.floor(age / 1000));
  const stale = age > STALE_MS || refusal !== null;
  if (!stale && !status) return;
  const word = stale ? "stale" : status.condition;
  const reason = stale ? `no answer from the controller${refusal ? ` (${refusal})` : ""}`
    : [...new Set([status.condition_reason, ...(word === "outage" ? [] : [status.summary])])].join("; ");
  showVerdict(byId("verdict"), stale ? "bad" : GRADES[word], word);
  showText(byId("reason"), reason);
  showText(byId("age"), status ? `data ${seconds} s old` : "");
  byId("reason").title = reason;
  document.title = `mtipfrr: ${word}`;
  document.body.classList.toggle("stale", stale);
}

function showEvents() {
  const waiting = status.actions.filter((action) => !action.done).map((action) => action.meaning);
  showText(byId("state"),
    `State ${status.state}, after ${status.state_cause || "the start"}.${waiting.length ? ` Under way: ${waiting.join("; ")}.` : ""}`);
  const offset = Date.now() / 1000 - status.now;
  if (clockOffset === null || Math.abs(offset - clockOffset) > 5) clockOffset = offset;
  const clock = (time) => new Date((time + clockOffset) * 1000).toLocaleTimeString("en-GB",
    { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 });
  showTable(byId("events"), ["time", "event", "took", "detail"], [...status.events].reverse().map((event) =>
    [clock(event.time), event.kind.replaceAll("_", " "), event.seconds === null ? "" : milliseconds(event.seconds), event.detail]),
  "None yet.");
}

function showHosts() {
  const hosts = allHosts();
  showTable(byId("hosts"), ["MAC", "switch", "port", "addresses", ...(hosts[0]?.cause ? ["out of reach, as"] : [])],
    hosts.map((host) => [host.mac, host.switch, port(host, "port"), host.addresses, ...(host.cause ? [host.cause] : [])]),
    "None has sent anything yet.");
  showOptions(byId("names"), [...hosts.map((host) => [addressOf(host), `at ${host.switch}`]),
    ...[...new Set(hosts.map((host) => host.switch))].map((name) => [name, "switch"])]);
  const nameOf = new Map(hosts.map((host) => [host.mac, addressOf(host)]));
  showTable(byId("flows"), ["from", "to", "path"], status.flow_paths.map((flow) =>
    [nameOf.get(flow.from), nameOf.get(flow.to), flow.switches.join(" → ")]),
  status.mode === "protect" ? "In protect mode, flows need no rules of their own." : "None yet.");
  showText(byId("older"), status.flows > status.flow_paths.length
    ? `These are the newest of ${count(status.flows)}. From and To show any other.` : "");
}

function showForesight() {
  foresight.show(byId("foresight"), addressOf);
  if (status) showMap();
}

function showBusiest() {
  const directions = status.links.flatMap((link) => [[link.a, link.b], [link.b, link.a]].map((ends, side) =>
    ({ name: ends.join(" → "), rate: link.mbit_per_s[side], share: link.utilization[side] })));
  const busy = directions.filter(({ rate }) => rate >= 0.05).sort((one, other) => other.share - one.share || other.rate - one.rate);
  showTable(byId("busiest"), ["link", "Mbit/s", "utilisation"], busy.map((own) => [own.name, fixed(own.rate), wholePercent(own.share)]),
    directions.some(({ rate }) => rate !== null) ? "No link carries traffic." : "The ports' counters have yet to be read twice.");
}

function showStatus() {
  const { timings, totals } = status;
  const share = (part, whole) => (part === whole ? count(whole) : `${count(part)} of ${count(whole)}`);
  const hosts = allHosts().length;
  showFigures(byId("figures"), [
    ["mode", status.mode],
    ["scheme", status.scheme_in_force ?? "–"],
    ["switches", share(status.switches.filter((s) => s.connected).length, allSwitches().length)],
    ["links", share(status.links.length, allLinks().length)],
    ["hosts", share(hosts - status.unreachable.length, hosts)],
    ["backup topologies", status.topologies],
    ["coverage", percent(status.coverage)],
    ...(status.idle_links.length ? [["idle links that multipath would use", status.idle_links.length]] : []),
    ["ready for failures", status.ready_for_failures],
    ["rules", count(status.switches.reduce((sum, s) => sum + s.confirmed, 0))],
    ["link failures", totals.link_failures],
    ["time to plan", milliseconds(timings.plan.last)],
    ["time to protection", milliseconds(timings.protection.last)],
  ]);
  // One row for each of these, or they would crowd out their causes.
  const lists = { unreachable: status.unreachable.map(addressOf), "cut off": status.cut_off_switches };
  showTable(byId("trouble"), ["what", "detail"], [
    ...Object.entries(lists).filter(([, names]) => names.length),
    ...status.problems.filter((p) => !(p.kind in lists)).map((p) => [p.kind, p.detail]),
  ], status.condition === "ok" ? "Nothing has failed, and nothing is unprotected." : status.condition_reason);
  // A restarted controller has no plan at first, and the choice must outlast that.
  showOptions(byId("topology"), topologyOptions(status.topologies || byId("topology").length - 1));
  if (Number(topologyChosen) < status.topologies) byId("topology").value = topologyChosen;
  showBusiest();
  showEvents();
  showHosts();
}

async function refresh() {
  try {
    status = await get("api/status");
    [heardAt, refusal] = [performance.now(), null];
    showCondition();
    showStatus();
    // A layout that fails to come is asked for again at the next turn.
    places.renew(allSwitches(), allLinks(), status.ready).then((renewed) => renewed && showMap(), () => {});
    await refreshChoice();
  } catch (error) {
    refusal = error.message;
  }
  setTimeout(refresh, INTERVAL_MS);
}

byId("topology").addEventListener("change", () => { topologyChosen = byId("topology").value; keepChoices(true); });
for (const id of [...ENDS, "fail", "click"]) byId(id).addEventListener("input", () => keepChoices(false));
addEventListener("popstate", recallChoices);
showOptions(byId("topology"), topologyOptions(0));
recallChoices();
showForesight();
setInterval(showCondition, 250);
refresh();

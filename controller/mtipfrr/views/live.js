// The live page: ask the controller for its status, again and again, and show it.

const INTERVAL_MS = 700;
const token = new URLSearchParams(location.search).get("token");
const map = new NetworkMap(byId("map"));
let status = null;
let positions = new Map();
let laidOut = "";
let route = {}; // the chosen hosts' path, now and before it last changed
let clockOffset = null;

async function get(address) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw new Error((await response.json()).error);
  return response.json();
}

const allLinks = () => [...status.links, ...status.failed_links]
  .sort((one, other) => one.id.localeCompare(other.id));
const hostName = (host) => `${host.addresses.find((a) => !a.includes(":")) ?? host.mac} at ${host.switch}`;

async function refreshLayout() {
  const wanted = JSON.stringify([allLinks().map((link) => link.id), status.switches.map((s) => s.name)]);
  if (wanted !== laidOut) {
    positions = new Map(Object.entries((await get("api/map")).positions));
    laidOut = wanted;
  }
}

async function refreshPath() {
  const ends = [byId("source").value, byId("destination").value];
  const query = String(new URLSearchParams({ from: ends[0], to: ends[1] }));
  if (!ends.every(Boolean)) {
    route = {};
    return;
  }
  const now = await get(`api/path?${query}`).catch(() => undefined);
  const same = route.query === query;
  const moved = same && route.now?.outcome === "delivered" && String(route.now.links) !== String(now?.links);
  const before = moved ? route.now : same && route.before;
  route = { query, now, before: before && String(before.links) !== String(now?.links) && before };
}

function showMap() {
  const names = [...positions.keys()];
  const place = new Map(names.map((name, i) => [name, i]));
  const links = allLinks().filter((link) => place.has(link.a) && place.has(link.b));
  const linkPlace = new Map(links.map((link, i) => [link.id, i]));
  const topology = status.backup_topologies[byId("topology").value];
  const [isolated, isolatedLinks, restricted] = ["isolated_switches", "isolated_links", "restricted_links"]
    .map((key) => new Set(topology?.[key]));
  const connected = new Set(status.switches.filter((s) => s.connected).map((s) => s.name));
  const ends = route.now ? [route.now.from.switch, route.now.to.switch] : [];
  const hostsAt = (name) => status.hosts.filter((host) => host.switch === name).length;
  map.show({
    nodes: names.map((name) => ({
      name,
      x: positions.get(name)[0],
      y: positions.get(name)[1],
      kind: !connected.has(name) ? "failed" : isolated.has(name) ? "isolated" : ends.includes(name) ? "end" : "plain",
      hint: `switch ${name}; hosts: ${hostsAt(name)}`,
    })),
    links: links.map((link) => ({
      a: place.get(link.a),
      b: place.get(link.b),
      kind: link.cause ? "failed" : link.drained ? "drained" : isolatedLinks.has(link.id) ? "isolated"
        : restricted.has(link.id) ? "restricted" : "plain",
      hint: `${link.a} port ${link.a_port} to ${link.b} port ${link.b_port}`,
    })),
    paths: ["before", "now"].filter((kind) => route[kind] && route[kind].links.every((id) => linkPlace.has(id)))
      .map((kind) => ({
        kind,
        nodes: route[kind].switches.map((name) => place.get(name)),
        links: route[kind].links.map((id) => linkPlace.get(id)),
      })),
  });
}

function showPath() {
  const { now, before } = route;
  const steps = (path) => path.switches.join(" → ");
  const text = !now ? "Choose two hosts to see their path. A host is known once it has sent something."
    : `${now.outcome === "delivered" ? "Path" : `Not delivered (${now.outcome})`}: ${steps(now)}`;
  update(byId("path"), [text, before], () => [
    element(now ? "strong" : "span", { class: now ? undefined : "quiet" }, text),
    ...(before ? [element("span", { class: "quiet" }, ` (earlier: ${steps(before)})`)] : []),
  ]);
}

function showStatus() {
  const milliseconds = (seconds) => (seconds === null ? "–" : `${count(Math.round(seconds * 1000))} ms`);
  const { timings, totals } = status;
  showVerdict(byId("verdict"), status.protected, status.summary);
  const actions = status.actions.map((action) => `${action.done ? "✓" : "…"} ${action.meaning}`).join("; ");
  update(byId("state"), [status.state, actions], () => [
    `State ${status.state}: ${status.state_meaning}. `, element("span", { class: "quiet" }, actions)]);
  showFigures(byId("figures"), [
    ["mode", status.mode],
    ["scheme", status.saved_plan_in_use ? "saved plan" : status.mode === "reactive" ? "–" : status.scheme],
    ["switches", status.switches.filter((s) => s.connected).length],
    ["links", status.links.length],
    ["hosts", status.hosts.length],
    ["backup topologies", status.topologies],
    ["coverage", percent(status.coverage)],
    ["rules", count(status.switches.reduce((sum, s) => sum + s.confirmed, 0))],
    ["link failures", totals.link_failures],
    ["time to plan", milliseconds(timings.plan.last)],
    ["time to protection", milliseconds(timings.protection.last)],
  ]);
  showTable(byId("trouble"), ["what", "why"], status.problems.map((p) => [p.kind, p.detail]),
    "Nothing has failed, and nothing is unprotected.");
  const offset = Date.now() / 1000 - status.now;
  if (clockOffset === null || Math.abs(offset - clockOffset) > 5) clockOffset = offset;
  const clock = (time) => new Date((time + clockOffset) * 1000).toLocaleTimeString("en-GB",
    { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3 });
  showTable(byId("events"), ["time", "event", "took", "detail"], [...status.events].reverse().map((event) =>
    [clock(event.time), event.kind.replaceAll("_", " "), event.seconds === null ? "" : milliseconds(event.seconds), event.detail]),
  "None yet.");

  const hosts = [...status.hosts].sort((one, other) =>
    Boolean(other.addresses.length) - Boolean(one.addresses.length)
    || one.switch.localeCompare(other.switch, "en", { numeric: true }) || one.port - other.port);
  const nameOf = new Map(hosts.map((host) => [host.mac, hostName(host)]));
  showTable(byId("hosts"), ["MAC", "switch", "port", "addresses"],
    hosts.map((host) => [host.mac, host.switch, host.port, host.addresses.join(", ")]), "None has sent anything yet.");
  const more = status.flows - status.flow_paths.length;
  showTable(byId("flows"), ["from", "to", "path"], [
    ...status.flow_paths.map((flow) => [nameOf.get(flow.from), nameOf.get(flow.to), flow.switches.join(" → ")]),
    ...(more ? [[`and ${count(more)} more`, "", ""]] : []),
  ], status.mode === "protect" ? "In protect mode, flows need no rules of their own." : "None yet.");
  for (const id of ["source", "destination"]) showOptions(byId(id), [["", "a host"], ...nameOf]);
  showOptions(byId("topology"), topologyOptions(status.backup_topologies));
}

async function refresh() {
  try {
    status = await get("api/status");
    showStatus();
    await Promise.all([refreshLayout(), refreshPath()]);
    showPath();
    showMap();
    document.body.className = "";
  } catch (error) {
    showVerdict(byId("verdict"), false, `no answer from the controller (${error.message})`);
    document.body.className = "stale";
  }
  setTimeout(refresh, INTERVAL_MS);
}

byId("topology").addEventListener("change", showMap);
refresh();

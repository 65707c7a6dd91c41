// Follows packets through the plan that the report carries, as network/_walk.py does.

const MOST_PATHS = 256;
const MOST_TABLES_KEPT = 150;
const OUTCOMES = ["delivered", "dropped", "looped"]; // Of a pair's ways, the last of these counts.
const [DELIVERED, DROPPED, LOOPED] = OUTCOMES.keys();
const data = JSON.parse(byId("data").textContent);
const unpacked = new Map();

// Returns a function from a tag and a switch to their hops towards the goal, each with its rank.
function tableFor(goal) {
  const table = unpacked.get(goal) ?? unpack(goal);
  if (unpacked.size < MOST_TABLES_KEPT) unpacked.set(goal, table);
  return table;
}

async function unpack(goal) {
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
  const splits = hops.some((hop, place) => hop.choice !== place);
  if (!splits) return [{ ...hops.find((hop) => isLive(hop.link)), share: 1 }];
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

// What becomes of the packets for one goal, from each (tag, switch) that they come to.
class Fates {
  // `matters` tells of a link whether a packet that takes it is `hit`.
  constructor(hopsOf, goal, isDead, matters = () => false) {
    Object.assign(this, { hopsOf, goal, isDead, matters, known: new Map(), nearestFirst: [] });
  }

  of(node, tag = 0) {
    const state = tag * data.nodes.length + node;
    if (this.known.has(state)) return this.known.get(state);
    const fate = { outcome: DELIVERED, cost: 0, highestCost: 0, hit: false, rate: 0, steps: [] };
    if (node === this.goal) return fate;
    this.known.set(state, { ...fate, outcome: LOOPED }); // for a packet that comes back here
    for (const hop of exits(this.hopsOf(tag, node), (link) => isOwn(link, node) && !this.isDead(link))) {
      const link = data.links[hop.link];
      const next = link ? this.of(link.a + link.b - node, hop.tag) : null;
      fate.outcome = Math.max(fate.outcome, next?.outcome ?? DROPPED);
      if (!next) continue;
      fate.cost += hop.share * (link.weight + next.cost);
      fate.highestCost = Math.max(fate.highestCost, link.weight + next.highestCost);
      fate.hit ||= next.hit || this.matters(hop.link);
      fate.steps.push({ direction: 2 * hop.link + (link.b === node), share: hop.share, next });
    }
    this.known.set(state, fate);
    this.nearestFirst.push(fate);
    return fate;
  }

  // Adds each (source, rate) to the load of each direction of each link.
  carry(demands, load) {
    for (const [source, rate] of demands) this.of(source).rate += rate;
    for (const { rate, steps } of [...this.nearestFirst].reverse()) {
      for (const { direction, share, next } of steps) {
        load[direction] += rate * share;
        next.rate += rate * share;
      }
    }
  }
}

// For each switch, the first of those that live links join it to.
function componentsOf(isDead) {
  const first = [...data.nodes.keys()];
  const root = (node) => (first[node] === node ? node : (first[node] = root(first[node])));
  data.links.forEach(({ a, b }, link) => {
    const [low, high] = [root(a), root(b)].sort((one, other) => one - other);
    if (!isDead(link)) first[high] = low;
  });
  return first.map((_, node) => root(node));
}

// The live switches that are not in the largest piece of their former component.
function cutOff(before, after, deadNodes) {
  const live = [...data.nodes.keys()].filter((node) => !deadNodes.has(node));
  const sizes = live.reduce((all, node) => all.set(after[node], (all.get(after[node]) ?? 0) + 1), new Map());
  const main = new Map();
  for (const node of live) {
    if (sizes.get(after[node]) > (sizes.get(main.get(before[node])) ?? 0)) main.set(before[node], after[node]);
  }
  return live.filter((node) => after[node] !== main.get(before[node]));
}

// What these failures do to all pairs. `pairs` has those that are hit and have a path, or loop.
async function impactOf(deadNodes, isDead) {
  const [before, after] = [componentsOf(() => false), componentsOf(isDead)];
  const impact = { noPath: 0, pairs: [], apart: cutOff(before, after, deadNodes), load: Array(2 * data.links.length).fill(0) };
  const sources = data.endpoints.filter((node) => !deadNodes.has(node));
  for (const goal of data.endpoints) {
    const hopsOf = await tableFor(goal);
    const [usual, now] = [new Fates(hopsOf, goal, () => false, isDead), new Fates(hopsOf, goal, isDead)];
    for (const source of sources) {
      const [was, hasPath] = [usual.of(source), after[source] === after[goal]];
      impact.noPath += !hasPath && before[source] === before[goal] && !deadNodes.has(goal);
      if (!was.hit && was.outcome === DELIVERED) continue;
      const { outcome, cost, highestCost } = now.of(source);
      const stretchOf = (own) => (outcome === DELIVERED && was.outcome === DELIVERED ? own / was.cost : null);
      if (hasPath || outcome === LOOPED) {
        impact.pairs.push({ ends: [source, goal], hasPath, outcome, stretch: stretchOf(cost), highestStretch: stretchOf(highestCost) });
      }
    }
    if (!deadNodes.has(goal)) now.carry((data.demands?.[goal] ?? []).filter(([source]) => !deadNodes.has(source)), impact.load);
  }
  impact.pairs.sort((p, q) => q.outcome - p.outcome || q.stretch - p.stretch || p.ends[0] - q.ends[0]);
  return impact;
}

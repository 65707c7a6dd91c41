// The map of the live page and of the report. Each kind of thing has a shape or a stroke of its
// own, as well as a colour.

const LEGEND = {
  node: {
    plain: "switch", isolated: "isolated switch", failed: "failed switch", apart: "cut-off switch",
    frozen: "frozen switch",
  },
  ring: {
    end: "end of the path", found: "found", unreachable: "hosts out of reach",
    exposed: "its failure cannot be repaired",
  },
  link: {
    plain: "link", restricted: "restricted link", isolated: "isolated link",
    failed: "failed link", drained: "drained link", lossy: "lossy link", avoided: "avoided link",
    needed: "drained, and still in use", found: "found link", exposed: "its failure cannot be repaired",
  },
  load: { light: "load, by width", full: "load over 90%" },
  path: { before: "earlier path", now: "path", tree: "next hop in the backup topology" },
};
const SLIP = 5; // pixels by which a click may move, before it becomes a drag
const MARGIN = 44;
const LETTER = 6.8;

function nodeMark(kind, x, y, r) {
  const own = { class: `node ${kind}` };
  if (kind === "failed") return cross(x, y, r + 2, "node");
  if (kind === "isolated") {
    return shape("rect", { ...own, x: x - r, y: y - r, width: 2 * r, height: 2 * r });
  }
  if (kind === "apart" || kind === "frozen") {
    const s = r + 2;
    const corners = kind === "apart" ? [[0, -s], [s, s - 2], [-s, s - 2]] : [[0, -s], [s, 0], [0, s], [-s, 0]];
    return shape("polygon", { ...own, points: corners.map(([dx, dy]) => [x + dx, y + dy]).join(" ") });
  }
  return shape("circle", { ...own, cx: x, cy: y, r });
}

const ringMark = (kind, cx, cy, r) =>
  shape("circle", { class: `ring ${kind}`, cx, cy, r: r + (kind === "end" ? 4 : 7) });

function cross(x, y, r, what) {
  const d = `M${x - r},${y - r}l${2 * r},${2 * r}M${x - r},${y + r}l${2 * r},${-2 * r}`;
  return shape("path", { class: `cross ${what} failed`, d });
}

function arrow([x1, y1], [x2, y2], kind, size = 1) {
  const angle = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const transform = `translate(${x1 + 0.25 * (x2 - x1)},${y1 + 0.25 * (y2 - y1)}) rotate(${angle}) scale(${size})`;
  return shape("path", { class: `arrow ${kind}`, d: "M-6,-6L7,0L-6,6z", transform });
}

const loadKind = ({ load }) => (load > 0.9 ? "full" : load >= 0.02 ? "light" : undefined);

const extentOf = (points) => [0, 1].map((axis) => Math.max(1e-3, ...points.map((p) => p[axis])));

class NetworkMap {
  // A scene has nodes {name, x, y, kind, hint, note}, rings {node, kind}, links {a, b, kind,
  // hint, load} and paths {kind, nodes, links}, which refer to each other by place. A path's nodes are those
  // that its links start from. With `backup`, paths lie under the links, whose strokes then matter.
  // onChoose is told of a click on a node or link.
  constructor(container, onChoose) {
    this.scene = { nodes: [], rings: [], links: [], paths: [] };
    this.view = { zoom: 1, x: 0, y: 0 };
    this.onChoose = onChoose;
    this.svg = shape("svg", { role: "img", "aria-label": "map of the network" });
    this.legend = element("div", { class: "legend" });
    const button = (text, title, click) => element("button", { title, click }, text);
    container.append(this.svg, this.legend, element("div", { class: "zoom" },
      button("+", "zoom in", () => this.zoom(1.5, 0, 0)),
      button("−", "zoom out", () => this.zoom(1 / 1.5, 0, 0)),
      button("Fit", "show everything", () => this.zoom(0, 0, 0))));
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  listen() {
    this.svg.addEventListener("wheel", (event) => {
      if (this.view.zoom === 1 && event.deltaY > 0) return; // The page scrolls on.
      event.preventDefault();
      const box = this.svg.getBoundingClientRect();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8,
        event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
    }, { passive: false });
    // What was pressed is noted at once: by the release, the map may have been drawn anew.
    let press = null;
    this.svg.addEventListener("pointerdown", ({ button, clientX, clientY, target }) => {
      press = button ? null : { clientX, clientY, ...this.view, item: target.closest(".choice")?.dataset };
    });
    addEventListener("pointermove", (event) => {
      if (!press) return;
      const [dx, dy] = [event.clientX - press.clientX, event.clientY - press.clientY];
      press.dragged ||= Math.hypot(dx, dy) > SLIP;
      if (!press.dragged || this.view.zoom === 1) return;
      Object.assign(this.view, { x: press.x + dx, y: press.y + dy });
      this.draw();
    });
    addEventListener("pointerup", () => {
      if (press?.item && !press.dragged) this.onChoose(press.item.what, Number(press.item.place));
      press = null;
    });
    addEventListener("pointercancel", () => { press = null; });
  }

  zoom(factor, x, y) {
    const { view } = this;
    const zoom = Math.min(Math.max(view.zoom * factor, 1), 40);
    const step = zoom / view.zoom;
    this.view = zoom === 1 ? { zoom, x: 0, y: 0 }
      : { zoom, x: x + (view.x - x) * step, y: y + (view.y - y) * step };
    this.draw();
  }

  // Brings the middle of these nodes into the middle of a map that is zoomed in.
  moveTo(nodes) {
    if (this.view.zoom === 1 || !nodes.length) return;
    const { width, height } = this.svg.getBoundingClientRect();
    const points = this.points();
    const [x, y] = [0, 1].map((axis) => nodes.reduce((total, node) => total + points[node][axis] / nodes.length, 0));
    Object.assign(this.view, { x: this.view.x + width / 2 - x, y: this.view.y + height / 2 - y });
    this.draw();
  }

  show(scene) {
    const changed = JSON.stringify(scene) !== JSON.stringify(this.scene);
    this.scene = scene;
    if (changed) this.draw();
  }

  draw() {
    const { nodes, rings, links, paths, backup } = this.scene;
    const points = this.points();
    const curves = this.curves(points);
    const crowded = nodes.length / this.view.zoom ** 2 > 80;
    const radius = crowded ? 3.5 : 6;
    const line = (curve) => `M${curve.join("L")}`;
    const item = (what, place, hint, ...marks) => shape("g",
      { class: "choice", "data-what": what, "data-place": place }, shape("title", {}, hint), ...marks);
    const along = (path) => path.links.map((link, step) =>
      (links[link].a === path.nodes[step] ? curves[link] : [...curves[link]].reverse()));
    const ways = (kind) => paths.filter((path) => path.kind === kind).map(along);
    const strokes = (kind) => ways(kind).map((way) =>
      shape("path", { class: `path ${kind}`, d: way.map(line).join("") }));
    const arrows = (kind) => ways(kind).flat().map(([, middle, end]) =>
      arrow(middle, end, kind, crowded ? 0.6 : 1));
    const labels = this.labels(points, radius);
    this.svg.classList.toggle("crowded", crowded);
    this.svg.classList.toggle("backup", Boolean(backup));
    this.legend.classList.toggle("backup", Boolean(backup));
    this.svg.replaceChildren(
      ...links.flatMap((link, i) => (loadKind(link) ? [shape("path",
        { class: `load ${loadKind(link)}`, d: line(curves[i]), "stroke-width": 4 + 12 * Math.min(link.load, 1.25) })] : [])),
      ...strokes("before"),
      ...(backup ? strokes("now") : []),
      ...links.map((link, i) => item("link", i, link.hint,
        shape("path", { class: "reach", d: line(curves[i]) }),
        shape("path", { class: `link ${link.kind}`, d: line(curves[i]) }))),
      ...strokes("tree"),
      ...arrows("tree"),
      ...(backup ? [] : [...strokes("now"), ...arrows("now")]),
      ...links.flatMap((link, i) => (this.isCut(link) ? [cross(...curves[i][1], 7, "cut")] : [])),
      ...rings.map((ring) => ringMark(ring.kind, ...points[ring.node], radius)),
      ...nodes.map((node, i) => item("switch", i, node.hint,
        shape("circle", { class: "reach", cx: points[i][0], cy: points[i][1], r: radius + 2 }),
        nodeMark(node.kind, ...points[i], radius))),
      ...labels);
    this.drawLegend(labels.length);
  }

  // Whether a link has failed by itself, and not with a switch.
  isCut({ a, b, kind }) {
    return kind === "failed" && [a, b].every((end) => this.scene.nodes[end].kind !== "failed");
  }

  points() {
    const { width, height } = this.svg.getBoundingClientRect();
    const { nodes } = this.scene;
    const [wide, high] = this.scene.extent ?? extentOf(nodes.map(({ x, y }) => [x, y]));
    const fits = [(width - Math.min(2.5 * MARGIN, width / 6)) / wide, (height - 1.5 * MARGIN) / high];
    // A little distortion uses the room better.
    const [sx, sy] = fits.map((fit) => Math.min(fit, 1.5 * Math.min(...fits)) * this.view.zoom);
    return nodes.map((node) => [
      width / 2 + this.view.x + (node.x - wide / 2) * sx,
      height / 2 + this.view.y - (node.y - high / 2) * sy,
    ]);
  }

  // Each link's ends and middle. Parallel links bend apart.
  curves(points) {
    const pairs = this.scene.links.map(({ a, b }) => [Math.min(a, b), Math.max(a, b)]);
    const total = {};
    const places = pairs.map((pair) => (total[pair] = (total[pair] ?? 0) + 1));
    return this.scene.links.map(({ a, b }, i) => {
      const [[x1, y1], [x2, y2]] = pairs[i].map((node) => points[node]);
      const bend = (14 * (places[i] - (total[pairs[i]] + 1) / 2)) / (Math.hypot(x2 - x1, y2 - y1) || 1);
      const middle = [(x1 + x2) / 2 - (y2 - y1) * bend, (y1 + y2) / 2 + (x2 - x1) * bend];
      return [points[a], middle, points[b]];
    });
  }

  // What is marked or on a path comes first, then the busiest. Zooming in makes room for the others.
  labels(points, radius) {
    const { nodes, rings, links, paths } = this.scene;
    const { width, height } = this.svg.getBoundingClientRect();
    const rank = nodes.map((node) => ({ failed: 1e7, apart: 1e4, frozen: 1e4 })[node.kind] ?? 0);
    const ringed = new Set(rings.map((ring) => ring.node));
    for (const { node, kind } of rings) rank[node] += kind === "exposed" ? 100 : 1e6;
    for (const link of links) {
      for (const end of [link.a, link.b]) rank[end] += this.isCut(link) || link.kind === "found" ? 2e5 : 1;
    }
    for (const node of paths.find((path) => path.kind === "now")?.nodes ?? []) rank[node] += 1e5;
    const inView = [...nodes.keys()].filter((i) =>
      points[i][0] > 0 && points[i][0] < width && points[i][1] > 0 && points[i][1] < height);
    const marks = inView.map((i) => [...points[i], radius, radius]);
    const taken = inView.filter((i) => rank[i] >= 1e6).map((i) => [...points[i], radius + 1, radius + 1]);
    const texts = [];
    for (const i of inView.sort((one, other) => rank[other] - rank[one])) {
      const key = rank[i] >= 1e4;
      if (!key && inView.length > 120 && texts.length >= 40) break;
      const { name, note, kind } = nodes[i];
      const text = note ? `${name} (${note})` : name;
      const half = (LETTER * (key ? 1.12 : 1) * text.length) / 2 + 2;
      const gap = radius + (ringed.has(i) ? 8 : kind === "plain" ? 2 : 5);
      const spots = [[0, -gap - 7], [0, gap + 7], [gap + half, 0], [-gap - half, 0]]
        .map(([dx, dy]) => [points[i][0] + dx, points[i][1] + dy]);
      const clearOf = (boxes) => spots.find(([x, y]) => x > half && x < width - half
        && boxes.every(([a, b, w, h]) => Math.abs(x - a) > half + w || Math.abs(y - b) > 6 + h));
      const spot = clearOf([...taken, ...marks]) ?? (key && (rank[i] >= 2e5 || inView.length <= 120) ? clearOf(taken) : undefined);
      if (spot) {
        taken.push([...spot, half, 7]);
        texts.push(shape("text", { class: key ? "key" : undefined, x: spot[0], y: spot[1] }, text));
      }
    }
    return texts;
  }

  drawLegend(named) {
    const { nodes, rings, links, paths, backup } = this.scene;
    const loads = links.map((link) => ({ kind: loadKind(link) }));
    const used = Object.entries({ node: nodes, ring: rings, link: links, load: loads, path: paths }).flatMap(([what, all]) =>
      Object.keys(LEGEND[what]).filter((kind) => all.some((one) => one.kind === kind))
        .map((kind) => [what, kind]));
    const marks = { node: (kind) => nodeMark(kind, 17, 11, 5), ring: (kind) => ringMark(kind, 17, 11, 2) };
    const sample = (what, kind) => (what in marks ? [marks[what](kind)] : [
      shape("path", { class: `${what} ${kind}`, d: "M2,11H32", "stroke-width": 9 }),
      ...(kind === "failed" ? [cross(17, 11, 5, "cut")] : []),
      ...(kind === "tree" || (kind === "now" && !backup) ? [arrow([10, 11], [38, 11], kind)] : []),
    ]);
    const more = named < nodes.length
      ? `${count(named)} of ${count(nodes.length)} names shown; zoom in or drag for others` : "";
    update(this.legend, [used, backup, more], () => [
      ...used.map(([what, kind]) => element("span", {},
        shape("svg", { width: 34, height: 22 }, ...sample(what, kind)), LEGEND[what][kind])),
      element("span", { class: "quiet" }, more)]);
  }
}

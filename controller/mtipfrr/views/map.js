// The map of the live page and of the report. Each kind of thing has a shape or a stroke of its
// own, as well as a colour.

const LEGEND = {
  node: {
    plain: "switch", isolated: "isolated switch", failed: "failed switch", end: "end of the path",
  },
  link: {
    plain: "link", restricted: "restricted link", isolated: "isolated link",
    failed: "failed link", drained: "drained link",
  },
  path: { before: "earlier path", now: "path" },
};
const MARGIN = 44;
const LETTER = 6.8;

function nodeMark(kind, x, y, r) {
  const own = { class: `node ${kind}` };
  if (kind === "failed") return cross(x, y, r + 2, "node");
  if (kind === "isolated") {
    return shape("rect", { ...own, x: x - r, y: y - r, width: 2 * r, height: 2 * r });
  }
  return shape("circle", { ...own, cx: x, cy: y, r: kind === "end" ? r + 3 : r });
}

function cross(x, y, r, what) {
  const d = `M${x - r},${y - r}l${2 * r},${2 * r}M${x - r},${y + r}l${2 * r},${-2 * r}`;
  return shape("path", { class: `cross ${what} failed`, d });
}

function arrow([x1, y1], [x2, y2]) {
  const angle = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI;
  const transform = `translate(${x1 + 0.25 * (x2 - x1)},${y1 + 0.25 * (y2 - y1)}) rotate(${angle})`;
  return shape("path", { class: "arrow", d: "M-6,-6L7,0L-6,6z", transform });
}

class NetworkMap {
  // A scene has nodes {name, x, y, kind, hint}, links {a, b, kind, hint} and paths {kind, nodes,
  // links}, which refer to each other by place. onChoose is told of a click on a node or link.
  constructor(container, onChoose) {
    this.scene = { nodes: [], links: [], paths: [] };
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
    this.svg.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1 || this.view.zoom === 1) return;
      this.view.x += event.movementX;
      this.view.y += event.movementY;
      this.draw();
    });
  }

  zoom(factor, x, y) {
    const { view } = this;
    const zoom = Math.min(Math.max(view.zoom * factor, 1), 40);
    const step = zoom / view.zoom;
    this.view = zoom === 1 ? { zoom, x: 0, y: 0 }
      : { zoom, x: x + (view.x - x) * step, y: y + (view.y - y) * step };
    this.draw();
  }

  show(scene) {
    const changed = JSON.stringify(scene) !== JSON.stringify(this.scene);
    this.scene = scene;
    if (changed) this.draw();
  }

  draw() {
    const { nodes, links, paths } = this.scene;
    const points = this.points();
    const curves = this.curves(points);
    const crowded = nodes.length / this.view.zoom ** 2 > 80;
    const radius = crowded ? 3.5 : 6;
    const line = (curve) => `M${curve.join("L")}`;
    const item = (what, place, hint, ...marks) => shape("g", {
      class: this.onChoose ? "choice" : undefined,
      click: this.onChoose && (() => this.onChoose(what, place)),
    }, shape("title", {}, hint), ...marks);
    const along = (path) => path.links.map((link, step) =>
      (links[link].a === path.nodes[step] ? curves[link] : [...curves[link]].reverse()));
    const stroke = (kind) => paths.filter((path) => path.kind === kind).flatMap((path) => [
      shape("path", { class: `path ${kind}`, d: along(path).map(line).join("") }),
      ...(kind === "now" ? along(path).map((curve) => arrow(curve[1], curve[2])) : []),
    ]);
    this.svg.classList.toggle("crowded", crowded);
    this.svg.replaceChildren(
      ...stroke("before"),
      ...links.map((link, i) => item("link", i, link.hint,
        shape("path", { class: "reach", d: line(curves[i]) }),
        shape("path", { class: `link ${link.kind}`, d: line(curves[i]) }))),
      ...stroke("now"),
      ...links.flatMap((link, i) => (this.isCut(link) ? [cross(...curves[i][1], 7, "cut")] : [])),
      ...nodes.map((node, i) =>
        item("switch", i, node.hint, nodeMark(node.kind, ...points[i], radius))),
      ...this.labels(points, radius));
    this.drawLegend();
  }

  // Whether a link has failed by itself, and not with a switch.
  isCut({ a, b, kind }) {
    return kind === "failed" && [a, b].every((end) => this.scene.nodes[end].kind !== "failed");
  }

  points() {
    const { width, height } = this.svg.getBoundingClientRect();
    const { nodes } = this.scene;
    const [wide, high] = ["x", "y"].map((axis) => Math.max(1e-3, ...nodes.map((n) => n[axis])));
    const fits = [(width - 2.5 * MARGIN) / wide, (height - 1.5 * MARGIN) / high];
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

  // Switches on a path first, then the busiest. Zooming in makes room for the others.
  labels(points, radius) {
    const { nodes, links, paths } = this.scene;
    const { width, height } = this.svg.getBoundingClientRect();
    const rank = nodes.map((node) => (node.kind === "failed" ? 1e6 : 0));
    for (const link of links) {
      for (const end of [link.a, link.b]) rank[end] += this.isCut(link) ? 1e4 : 1;
    }
    for (const path of paths) for (const node of path.nodes) rank[node] += 1e5;
    const inView = [...nodes.keys()].filter((i) =>
      points[i][0] > 0 && points[i][0] < width && points[i][1] > 0 && points[i][1] < height);
    const marks = inView.map((i) => [...points[i], radius, radius]);
    const taken = [];
    const texts = [];
    for (const i of inView.sort((one, other) => rank[other] - rank[one])) {
      const key = rank[i] >= 1e4;
      if (!key && inView.length > 120 && texts.length >= 40) break;
      const half = (LETTER * nodes[i].name.length) / 2 + 2;
      const gap = radius + (nodes[i].kind === "plain" ? 2 : 5);
      const spots = [[0, -gap - 7], [0, gap + 7], [gap + half, 0], [-gap - half, 0]]
        .map(([dx, dy]) => [points[i][0] + dx, points[i][1] + dy]);
      const clearOf = (boxes) => spots.find(([x, y]) => x > half && x < width - half
        && boxes.every(([a, b, w, h]) => Math.abs(x - a) > half + w || Math.abs(y - b) > 6 + h));
      const spot = clearOf([...taken, ...marks]) ?? (key ? clearOf(taken) : undefined);
      if (spot) {
        taken.push([...spot, half, 7]);
        texts.push(shape("text", { class: key ? "key" : undefined, x: spot[0], y: spot[1] }, nodes[i].name));
      }
    }
    return texts;
  }

  drawLegend() {
    const { nodes, links, paths } = this.scene;
    const used = Object.entries({ node: nodes, link: links, path: paths }).flatMap(([what, all]) =>
      Object.keys(LEGEND[what]).filter((kind) => all.some((one) => one.kind === kind))
        .map((kind) => [what, kind]));
    const sample = (what, kind) => (what === "node" ? [nodeMark(kind, 17, 11, 5)] : [
      shape("path", { class: `${what} ${kind}`, d: "M2,11H32" }),
      ...(kind === "failed" ? [cross(17, 11, 5, "cut")] : []),
      ...(kind === "now" ? [arrow([10, 11], [38, 11])] : []),
    ]);
    update(this.legend, used, () => used.map(([what, kind]) => element("span", {},
      shape("svg", { width: 34, height: 22 }, ...sample(what, kind)), LEGEND[what][kind])));
  }
}

// Where the live page draws each switch. Once there is a layout, nothing in it moves: a switch that
// comes later is put beside its neighbours. Only a network that has outgrown it gets a new one.

class Places {
  constructor(fetchLayout) {
    this.fetchLayout = fetchLayout;
    this.layout = new Map();
    this.covered = new Set(); // the switches and links that it was made for
  }

  // Returns whether the layout is new. One that is flat, or was made during discovery, gives way to
  // any addition.
  async renew(names, links, settled) {
    const now = new Set([...names, ...links.map((link) => link.id)]);
    const added = [...now].filter((key) => !this.covered.has(key)).length;
    const room = this.settled && this.extent[1] > 0.2 ? Math.max(4, this.covered.size / 4) : 0;
    if (this.waiting || added <= room) {
      this.settled ||= settled && !added;
      return false;
    }
    this.waiting = true;
    try {
      this.layout = new Map(Object.entries(await this.fetchLayout()));
      Object.assign(this, { covered: now, settled });
      return true;
    } finally {
      this.waiting = false;
    }
  }

  get extent() {
    return extentOf([...this.layout.values()]);
  }

  of(names, links) {
    const places = new Map(this.layout);
    const { extent } = this;
    for (const name of names.filter((own) => !places.has(own))) {
      const peers = links.flatMap(({ a, b }) => (a === name ? [b] : b === name ? [a] : []))
        .map((peer) => places.get(peer)).filter(Boolean);
      const centre = [0, 1].map((axis) => peers.reduce((sum, p) => sum + p[axis] / peers.length, 0));
      const spots = Array.from({ length: 12 }, (_, i) => [Math.cos(i * Math.PI / 6), Math.sin(i * Math.PI / 6)]
        .map((step, axis) => Math.min(Math.max(centre[axis] + 0.1 * step, 0), extent[axis])));
      const room = ([x, y]) => Math.min(...[...places.values()].map((p) => Math.hypot(p[0] - x, p[1] - y)));
      places.set(name, spots.reduce((best, spot) => (room(spot) > room(best) ? spot : best)));
    }
    return places;
  }
}

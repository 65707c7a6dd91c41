// The live page's what-if: asks the controller about the names in one field, and tells the answer.

const ASK_AGAIN_MS = 5000;

const splitNames = (text) => [...text.matchAll(/\s*(?:"((?:[^"]|"")*)"|([^,]+))/g)]
  .map(([, quoted, plain]) => quoted?.replaceAll('""', '"') ?? plain.trim()).filter(Boolean);
const joinNames = (names) => names.map((name) => (/[,"]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name)).join(", ");

class Foresight {
  constructor(ask, onAnswer) {
    Object.assign(this, { ask, onAnswer, text: "", answer: null, error: null, askedAt: -Infinity });
  }

  // One question is under way at a time, so typing never fills the controller's queue.
  async follow(text) {
    if (text !== this.text) {
      Object.assign(this, { text, answer: null, error: null, askedAt: -Infinity });
      this.onAnswer();
    }
    if (!text || this.waiting || performance.now() < this.askedAt + ASK_AGAIN_MS) return;
    this.waiting = true;
    const news = await this.ask(text).then((answer) => ({ answer, error: null, askedAt: performance.now() }),
      (error) => ({ answer: null, error: error.message }));
    this.waiting = false;
    if (text !== this.text) return this.follow(this.text);
    Object.assign(this, news);
    this.onAnswer();
  }

  show(node, addressOf) {
    update(node, [this.text, this.answer, this.error], () => {
      if (this.error) return [element("p", { class: "fault" }, this.error)];
      if (this.answer) return this.lines(addressOf);
      return [element("p", { class: "quiet" }, this.text ? "Asking the controller." : "Click links on the map, or type names. Nothing is changed.")];
    });
  }

  lines(addressOf) {
    const { answer } = this;
    const line = (title, content, isBad) => element("div", {}, element("strong", { class: isBad ? "fault" : undefined }, `${title}: `), content);
    const listed = (names) => (names.length ? nameList(names) : "none");
    const pairs = (title, own) => line(`${title} (${count(own.count)})`, listed(own.pairs.map((pair) => pair.join(" → "))));
    const busiest = (when, links) => line(`Busiest ${when}`, answer.measured
      ? listed(links.slice(0, 3).map((k) => `${k.from} → ${k.to} ${k.utilization === null ? `${fixed(k.mbit_per_s)} Mbit/s` : wholePercent(k.utilization)}`))
      : "not known without the setting measure", links[0]?.utilization > 1);
    return [
      line("Hosts cut off", listed(answer.cut_off_hosts.map((host) => `${addressOf(host)} at ${host.switch}`)), answer.cut_off_hosts.length),
      pairs("Pairs that lose traffic until the next plan", answer.losing_traffic),
      pairs("Pairs rerouted", answer.rerouted),
      busiest("at once, as on the map", answer.links_at_once),
      busiest("after planning again", answer.links_after_planning),
      line("Left unprotected", answer.unprotected.length ? nameList(answer.unprotected, "; ", 2) : "nothing more"),
      ...answer.doubts.map((doubt) => element("p", { class: "quiet" }, `But ${doubt}.`)),
    ];
  }
}

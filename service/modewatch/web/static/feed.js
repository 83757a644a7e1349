// Asks the monitor for news every second, and keeps the chosen zone's recent past.

const PERIOD_MS = 1000;
const PATIENCE_MS = 4000;

export function get(route, parameters) {
  // Without any user name and password of the page's address, which fetch() refuses.
  const url = new URL(route, location.origin + location.pathname);
  url.search = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));
  return fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
}

export class Feed {
  /** The last answer, or null before the first. */
  latest = null;
  /** Why the last request failed, or null. */
  trouble = null;
  modes = null;
  trend = [];
  spectrum = [];

  #wanted;
  #onNews;
  #heardAt = performance.now();
  #wake = () => {};

  constructor(zone, onNews) {
    this.#wanted = zone;
    this.#onNews = onNews;
  }

  get silentS() {
    return (performance.now() - this.#heardAt) / 1000;
  }

  choose(zone) {
    this.#wanted = zone;
    this.#wake();
  }

  async run() {
    for (;;) {
      const asked = this.#wanted;
      await this.#ask(asked);
      queueMicrotask(this.#onNews); // so that a fault in drawing does not end the loop
      if (asked !== this.#wanted) continue;
      await new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, PERIOD_MS);
      });
    }
  }

  async #ask(zone) {
    // After a break the monitor may be another process, with another past.
    const following = this.latest !== null && this.trouble === null && [null, this.latest.zone.name].includes(zone);
    const known = following && { modes_after: this.modes?.time, spectrum_after: this.spectrum.at(-1)?.time };
    try {
      const reply = await get("live", { zone, ...known });
      if (reply.ok) this.#take(await reply.json());
      else this.trouble = reply.status === 401 ? "The monitor refuses the token" : "The monitor answers with an error";
    } catch {
      this.trouble = "Connection to the monitor lost";
    }
  }

  #take(news) {
    const { zone } = news;
    if (zone.from_start) [this.modes, this.trend, this.spectrum] = [null, [], []];
    const recent = (points) => points.filter((point) => point.time >= points.at(-1).time - news.span_s);
    this.modes = zone.modes ?? this.modes;
    this.trend = recent(this.trend.concat(zone.trend));
    this.spectrum = recent(this.spectrum.concat(zone.spectrum));
    this.latest = news;
    this.trouble = null;
    this.#heardAt = performance.now();
  }
}

// Asks the monitor for news every second, and keeps the chosen zone's recent past.

import { get } from "./requests.js";

const PERIOD_MS = 1000;

export class Feed {
  /** The last answer, or null before the first. */
  latest = null;
  /** Why the last request failed, or null. */
  trouble = null;
  modes = null;
  trend = [];
  spectrum = [];
  /** Latitude and longitude by station. */
  places = new Map();

  #wanted;
  #placesVersion = null;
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
    const known = following && {
      modes_time: this.modes?.time,
      trend_after: this.trend.at(-1)?.time,
      spectrum_after: this.spectrum.at(-1)?.time,
    };
    try {
      const news = await get("live", { zone, ...known });
      if (!following || news.places_version !== this.#placesVersion) {
        this.places = new Map(Object.entries(await get("places")));
        this.#placesVersion = news.places_version;
      }
      this.#take(news);
    } catch ({ status }) {
      if (!status) this.trouble = "Connection to the monitor lost";
      else this.trouble = status === 401 ? "The monitor asks you to sign in. Reload the page" : "The monitor answers with an error";
    }
  }

  #take(news) {
    const extended = (points, { from_start, more }) => {
      const all = from_start ? more : points.concat(more);
      return all.filter(({ time }) => time >= all.at(-1).time - news.span_s);
    };
    if ("modes" in news) this.modes = news.modes;
    this.trend = extended(this.trend, news.trend);
    this.spectrum = extended(this.spectrum, news.spectrum);
    this.latest = news;
    this.trouble = null;
    this.#heardAt = performance.now();
  }
}

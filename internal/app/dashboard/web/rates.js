const kept = 40; // readings

// Rates turns running totals into rates, and keeps the recent ones.
export class Rates {
  #series = new Map();
  #used = new Set();

  // history takes a total and the second at which it was read.
  history(key, total, at) {
    const series = this.#series.get(key) ?? { total, at, rates: [] };
    if (at > series.at) {
      series.rates = [...series.rates.slice(1 - kept), Math.max(0, total - series.total) / (at - series.at)];
    }
    this.#series.set(key, Object.assign(series, { total, at }));
    this.#used.add(key);
    return series.rates;
  }

  now(key, total, at) {
    return this.history(key, total, at).at(-1) ?? 0;
  }

  // sweep forgets what was not asked for since the last sweep.
  sweep() {
    for (const key of this.#series.keys()) if (!this.#used.has(key)) this.#series.delete(key);
    this.#used.clear();
  }
}

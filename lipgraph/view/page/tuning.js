// The graph being tuned: its text and parameters, and what the checker last said of them.

import { fetchReview } from "./server.js";

export class Tuning {
  /** The parameters that are set; the others have their defaults. */
  values = new Map();
  /** The last declarations, nodes and drawing that the checker gave. They outlive a mistake in the text. */
  known = {};
  problems = [];
  /** What is no mistake, but probably not meant. */
  notes = [];
  offer = null;
  #isChecking = false;

  constructor(name, text, onReview) {
    Object.assign(this, { name, text, onReview });
  }

  get edited() {
    return { name: this.name, text: this.text, params: Object.fromEntries(this.values) };
  }

  /** The required parameters that have no value yet. */
  get #missing() {
    const params = Object.entries(this.known.entry?.params ?? {});
    return params.filter(([name, { required }]) => required && !this.values.has(name)).map(([name]) => name);
  }

  /** The problems, less those that only ask for a value. */
  get #mistakes() {
    return this.problems.filter(({ param, inText }) => inText || !this.#missing.includes(param));
  }

  /** Why the graph cannot run, in one line; or null if it can. */
  get complaint() {
    const [first, ...others] = this.#mistakes;
    if (first) return first.message + (others.length ? ` (and ${others.length} more)` : "");
    return this.#missing.length ? `Set ${this.#missing.join(" and ")} to see the result.` : null;
  }

  /** Null goes back to the default. */
  set(name, value) {
    const isDefault = JSON.stringify(value) === JSON.stringify(this.known.entry?.params[name]?.default);
    if (value === null || isDefault) this.values.delete(name);
    else this.values.set(name, value);
  }

  /** One check is under way at a time, and one that is stale when it returns is made again. */
  async check() {
    if (this.#isChecking) return;
    this.#isChecking = true;
    const asked = this.edited;
    const failure = ({ message }) => ({ problems: [{ message }] });
    const { problems, notes = [], export: offer, ...known } = await fetchReview(asked).catch(failure);
    this.#isChecking = false;
    if (asked.text === this.text && known.entry) this.#learn(known);
    if (JSON.stringify(asked) === JSON.stringify(this.edited)) Object.assign(this, { problems, notes, offer });
    else this.check();
    this.onReview();
  }

  #learn(known) {
    // A default that was edited in the text is the user's latest word on that parameter.
    for (const name of this.known.entry ? this.values.keys() : []) {
      const [was, is] = [this.known, known].map(({ entry }) => entry.params[name]);
      if (!is || JSON.stringify(was?.default) !== JSON.stringify(is.default)) this.values.delete(name);
    }
    this.known = known;
  }
}

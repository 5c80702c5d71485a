// The configs that a tab has shown. They outlast a visit to the gallery, and a reload.

import { byId } from "./dom.js";

const MAX_STEPS = 100;

export class History {
  #original = null;
  #texts = [];
  #at = 0;

  // Returns the text as it was last left.
  open(original) {
    [this.#original, this.#texts, this.#at] = [original, [original], 0];
    return this.note(sessionStorage.getItem(original) ?? original);
  }

  note(text) {
    if (text !== this.#texts[this.#at]) {
      this.#texts = [...this.#texts.slice(0, this.#at + 1).slice(-MAX_STEPS), text];
      this.#at = this.#texts.length - 1;
    }
    byId("undo").disabled = this.#at === 0;
    try {
      sessionStorage.setItem(this.#original, text);
    } catch {
      // The browser's store is full, which matters only to a reload.
    }
    return text;
  }

  // The text that lies some steps after the one shown, or before it.
  step(shown, steps) {
    this.note(shown);
    this.#at = Math.min(Math.max(this.#at + steps, 0), this.#texts.length - 1);
    return this.note(this.#texts[this.#at]);
  }
}

// The configs that a tab has shown. They outlast a visit to the gallery, and a reload.

import { byId } from "./dom.js";

const MAX_STEPS = 100;

export class History {
  #original = null;
  #texts = [];

  // Returns the text as it was last left.
  open(original) {
    this.#original = original;
    this.#texts = [original];
    this.note(sessionStorage.getItem(original) ?? original);
    return this.#texts.at(-1);
  }

  note(text) {
    if (text !== this.#texts.at(-1)) this.#texts = [...this.#texts.slice(-MAX_STEPS), text];
    byId("undo").disabled = this.#texts.length < 2;
    try {
      sessionStorage.setItem(this.#original, text);
    } catch {
      // The browser's store is full, which matters only to a reload.
    }
  }

  undo(text) {
    this.note(text);
    if (this.#texts.length > 1) this.#texts.pop();
    this.note(this.#texts.at(-1));
    return this.#texts.at(-1);
  }
}

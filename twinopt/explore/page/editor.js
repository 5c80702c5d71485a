// The config: a transparent text area over a copy of its lines, which are numbered and coloured.

import { byId, html } from "./dom.js";

const PAUSE = 300; // milliseconds without a key, after which the text is sent
const MAX_COLOURED = 2000; // characters in a line; the pattern below is slow on longer ones
const TOKEN = /((?<!\S)#.*|[^\s{}[\],:#]+(?=:(?:\s|$)))/;

function line(text) {
  const parts = text.length > MAX_COLOURED ? [text] : text.split(TOKEN);
  const coloured = (part) => html("span", { class: part.startsWith("#") ? "comment" : "key" }, part);
  return html("div", {}, parts.map((part, i) => (i % 2 ? coloured(part) : part)));
}

export class Editor {
  #area = byId("text");
  #shown = [];
  #timer = null;

  constructor(typed) {
    this.typed = typed;
    this.#area.oninput = () => {
      this.#paint(false);
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.flush(), PAUSE);
    };
    this.#area.onblur = () => this.flush();
  }

  get text() {
    return this.#area.value;
  }

  flush() {
    if (this.#timer === null) return;
    this.#forget();
    this.typed();
  }

  #forget() {
    clearTimeout(this.#timer);
    this.#timer = null;
  }

  // What is being typed is never replaced by the server's rewriting.
  write(text, rewritten = false) {
    if (!rewritten) this.#forget();
    if (this.#timer !== null || text === this.text) return;
    const old = this.text;
    this.#area.value = text;
    if (document.activeElement === this.#area) {
      const first = text.split("").findIndex((letter, i) => letter !== old[i]);
      if (first >= 0) this.#area.setSelectionRange(first, first);
    }
    this.#paint(rewritten);
  }

  #paint(rewritten) {
    const lines = this.text.split("\n");
    const elements = [...byId("lines").children];
    lines.forEach((text, i) => {
      if (text === this.#shown[i]) return;
      const element = line(text);
      element.classList.toggle("rewritten", rewritten && lines.length === this.#shown.length);
      if (elements[i]) elements[i].replaceWith(element);
      else byId("lines").append(element);
    });
    for (const element of elements.slice(lines.length)) element.remove();
    this.#shown = lines;
  }

  report(problems) {
    for (const element of byId("lines").children) element.classList.remove("rewritten");
    const lines = byId("lines");
    for (const element of lines.querySelectorAll(".error, .warning")) {
      element.classList.remove("error", "warning");
    }
    byId("problems").replaceChildren(...problems.map(({ level, line: number, message }) => {
      lines.children[number - 1]?.classList.add(level);
      return html("li", { class: level }, number && html("b", {}, `Line ${number}: `), message);
    }));
  }
}

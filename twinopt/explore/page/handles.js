// The points that can be dragged, by pointer or by arrow keys.

import { fill, reconcile, set, svg } from "./dom.js";
import { DIAMOND, DISC, STAR } from "./shapes.js";

const SHAPES = { start: [DISC, 0.78], end: [STAR, 0.52], via: [DIAMOND, 0.55], through: [DISC, 0.5] };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEY_STEP = 0.4; // ems; five times as far with Shift
const CURSORS = { "true,true": "grab", "true,false": "ew-resize", "false,true": "ns-resize" };

export class Handles {
  held = null; // the id of the handle that is moving, and the pixel that it was sent to
  #items = new Map();

  constructor(layer, axes, dragged, released) {
    Object.assign(this, { layer, axes, dragged, released });
  }

  draw(handles) {
    this.#items = new Map(handles.map((handle) => [handle.id, handle]));
    if (!this.#items.has(this.held?.id)) this.held = null;
    reconcile(this.layer, handles, (handle) => this.#make(handle), (element, handle) => {
      const { em } = this.axes;
      const [halo, shape, text] = element.children;
      const cursor = CURSORS[handle.moves];
      const [x, y] = this.axes.pixel(handle.at);
      set(element, {
        class: `handle ${handle.kind} ${cursor ? "" : "fixed"}`,
        transform: `translate(${x} ${y})`,
        tabindex: cursor ? 0 : -1,
        "aria-label": `${handle.id}, at ${handle.reading}${cursor ? ". Arrow keys move it." : ""}`,
        "--cursor": cursor ?? "default",
        "--colour": handle.colour ?? "var(--ink)",
      });
      // The start's halo is the wider, so that it can be had from under a reunion at the same place.
      set(halo, { r: (handle.kind === "start" ? 1.45 : 0.95) * em });
      set(shape, { transform: `scale(${SHAPES[handle.kind][1] * em})` });
      set(text, { y: (handle.kind === "start" ? 2.2 : -1.4) * em });
      fill(text, [this.held?.id === handle.id ? handle.reading : handle.caption]);
    });
  }

  #make({ id, kind }) {
    const element = svg("g", { role: "application" },
      svg("circle", { class: "halo" }), svg("path", { d: SHAPES[kind][0] }), svg("text"));
    const pointer = (event) => [event.clientX, event.clientY];
    let grip = null; // from the pointer to the handle's centre
    element.onpointerdown = (event) => {
      const centre = this.axes.pixel(this.#items.get(id).at);
      grip = pointer(event).map((v, i) => centre[i] - v);
      element.setPointerCapture(event.pointerId);
    };
    element.onpointermove = (event) => {
      if (grip) this.#move(id, pointer(event).map((v, i) => v + grip[i]), event);
    };
    element.onlostpointercapture = () => {
      grip = null;
      this.#release();
    };
    element.onkeydown = (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      const from = this.held?.pixel ?? this.axes.pixel(this.#items.get(id).at);
      const step = KEY_STEP * this.axes.em * (event.shiftKey ? 5 : 1);
      this.#move(id, from.map((v, i) => v + step * ARROWS[event.key][i]), event);
    };
    element.onkeyup = () => grip || this.#release();
    element.addEventListener("blur", element.onkeyup);
    return element;
  }

  #move(id, to, event) {
    if (!this.#items.get(id).moves.includes(true)) return;
    this.held = { id, pixel: to };
    this.dragged(id, this.axes.reach(to), event);
  }

  #release() {
    if (!this.held) return;
    this.held = null;
    this.released();
  }
}

// The orbit view or the spacetime diagram, in layers.

import { Axes } from "./axes.js";
import { byId, fill, html, set, svg } from "./dom.js";
import { drawFlight } from "./flight.js";
import { Handles } from "./handles.js";
import { names } from "./names.js";
import { BURST, DIAMOND, DISC, marker } from "./shapes.js";

const MARKS = {
  "conjugate point": [DIAMOND, 0.36, "hollow"],
  "thrust switches": ["M-1,-1L1,1M-1,1L1,-1", 0.3, "cross"],
  kick: [BURST, 0.42, "kick"],
  tick: [DISC, 0.24, "solid"],
};

function landmark(axes, { kind, radius, place, hidden }) {
  const look = { class: `landmark ${kind}` };
  const { box } = axes;
  if (radius !== undefined) {
    const [cx, cy] = axes.pixel([0, 0]);
    if (hidden > 0) look.class += " open";
    return svg("circle", { ...look, cx, cy, r: radius * axes.scale[0] });
  }
  const [x] = axes.pixel([place, 0]);
  const d = `M${x},0v${axes.height}h${hidden * 2 * box.width}V0Z`;
  return svg("path", { ...look, d });
}

// The future light cone, from the two directions in which light leaves the event.
function cone(axes, { at, edges }) {
  const [x, y] = axes.pixel(at);
  const corners = edges.map(([dx, dy]) => {
    const [across, up] = [dx * axes.scale[0], dy * axes.scale[1]];
    const length = (1.15 * axes.em) / Math.hypot(across, up);
    return [x + across * length, y + up * length];
  });
  return svg("path", { class: "cone", d: `M${x},${y}L${corners.join("L")}Z` });
}

function track(axes, twin) {
  const { points, beyond, spacelike, marks } = twin.path;
  // Neighbouring stretches share a sample, so that no gap shows.
  const where = (flags) => (i) => flags[i] || flags[i + 1];
  const plain = (i) => !beyond[i] && !spacelike[i];
  const start = axes.pixel(points[0]);
  const still = points.every((point) => axes.pixel(point).every((v, i) => Math.abs(v - start[i]) < 1));
  return svg("g", { class: `track ${twin.state}`, "data-twin": twin.name, "--colour": twin.colour },
    svg("path", { class: "line", d: axes.line(points, (i) => plain(i) || (i && plain(i - 1))) }),
    beyond.includes(true) && svg("path", { class: "line beyond", d: axes.line(points, where(beyond)) }),
    spacelike.includes(true) &&
      ["glow", "line"].map((name) =>
        svg("path", { class: `${name} spacelike`, d: axes.line(points, where(spacelike)) })),
    still && marker(DISC, start, 1.25 * axes.em, { class: "line" }),
    marks.map(({ kind, at }) => {
      const [shape, size, name] = MARKS[kind];
      return marker(shape, axes.pixel(at), size * axes.em, { class: `mark ${name}` });
    }));
}

function legend(picture, drawn) {
  const stroke = (name) => svg("path", { class: name, d: "M-11,0H11" });
  const has = (flags) => drawn.some(({ path }) => path[flags].includes(true));
  const entries = new Map();
  for (const { kind } of picture.landmarks) {
    entries.set(kind, svg("circle", { class: `landmark ${kind}`, r: 7 }));
  }
  for (const { kind } of drawn.flatMap(({ path }) => path.marks)) {
    const [shape, size, name] = MARKS[kind];
    const words = kind === "tick" ? `own clock, every ${picture.tick}` : kind;
    entries.set(words, marker(shape, [0, 0], 15 * size, { class: `mark ${name}` }));
  }
  for (const { name, colour } of picture.twins.filter((twin) => twin.barred)) {
    entries.set(`${name} keeps out`, svg("circle", { class: "barred", r: 7, "--colour": colour }));
  }
  if (picture.cones.length) entries.set("light cone", svg("path", { class: "cone", d: "M0,6L-9,-5H9Z" }));
  if (picture.rays.length) entries.set("light, coloured by its shift", stroke("ray"));
  if (has("beyond")) entries.set("beyond the throat", stroke("line beyond"));
  if (has("spacelike")) entries.set("faster than light", [stroke("glow spacelike"), stroke("line spacelike")]);
  return [...entries].map(([words, key]) => html("li", {}, svg("svg", { viewBox: "-12 -9 24 18" }, key), words));
}

export class Plot {
  axes = new Axes();
  #layers = Object.fromEntries(
    ["axes", "space", "paths", "names", "flight", "handles"].map((name) => [name, svg("g", { id: `layer-${name}` })]));
  #window = svg("rect");
  #places = new Map(); // of the names, which do not hop about during a drag

  constructor(dragged, released) {
    const { axes, handles, ...clipped } = this.#layers;
    byId("plot").append(
      svg("clipPath", { id: "window" }, this.#window),
      axes,
      svg("g", { "clip-path": "url(#window)" }, Object.values(clipped)),
      handles);
    this.handles = new Handles(handles, this.axes, dragged, released);
    new ResizeObserver(([{ contentRect }]) => {
      this.axes.resize(contentRect.width, contentRect.height);
      if (this.picture) this.draw(this.picture);
      if (this.picture) this.fly(this.time);
    }).observe(byId("canvas"));
  }

  clear() {
    this.picture = this.axes.frame = null;
    for (const layer of [...Object.values(this.#layers), byId("legend")]) layer.replaceChildren();
  }

  draw(picture) {
    this.picture = picture;
    const { axes } = this;
    if (!(axes.box?.width > 0 && axes.box.height > 0)) return;
    if (!this.handles.held || !axes.frame) axes.fit(picture.frame);
    if (!this.handles.held) this.#places.clear();
    const drawn = picture.twins.filter((twin) => twin.path).sort((a, b) => a.index - b.index);
    set(this.#window, axes.box);
    fill(this.#layers.axes, axes.draw());
    fill(this.#layers.space, [
      ...picture.landmarks.map((mark) => landmark(axes, mark)),
      ...picture.twins.filter((twin) => twin.barred).map(({ barred, colour }) =>
        svg("path", { class: "barred", d: barred.map((edge) => axes.line(edge)).join(""), "--colour": colour })),
      ...picture.cones.map((each) => cone(axes, each))]);
    fill(this.#layers.paths, [
      ...picture.rays.map((ray) => svg("path", { class: "ray", d: axes.line(ray.points), "--colour": ray.colour })),
      ...drawn.map((twin) => track(axes, twin))]);
    fill(this.#layers.names, names(axes, drawn, picture, this.#places));
    this.handles.draw(picture.handles);
    fill(byId("legend"), legend(picture, drawn));
  }

  // With no time, the flight is over, and the whole paths show.
  fly(time) {
    this.time = time;
    const flying = time !== null && Boolean(this.axes.frame);
    byId("plot").classList.toggle("flying", flying);
    fill(this.#layers.flight, (flying ? drawFlight(this.axes, this.picture, time) : []));
  }
}

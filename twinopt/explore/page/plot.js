// The orbit view or the spacetime diagram, in layers.

import { Axes } from "./axes.js";
import { byId, html, set, svg } from "./dom.js";
import { drawFlight } from "./flight.js";
import { Handles } from "./handles.js";
import { BURST, DIAMOND, DISC, marker, shapeOf } from "./shapes.js";

const MARKS = {
  "conjugate point": [DIAMOND, 0.36, "hollow"],
  "thrust switches": ["M-1,-1L1,1M-1,1L1,-1", 0.3, "cross"],
  kick: [BURST, 0.42, "kick"],
  tick: [DISC, 0.24, "solid"],
};
const MAX_LABELS = 8;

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
  const still = points.every((point) => distance(axes.pixel(point), start) < 1);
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

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

// Each name goes beside its own path, where it is farthest from all else that is drawn.
function labels(axes, twins, handles) {
  const { em } = axes;
  const thinned = ({ path }) =>
    path.points.filter((_, i) => i % Math.ceil(path.points.length / 60) === 0).map((p) => axes.pixel(p));
  const paths = twins.map(thinned);
  const taken = handles.flatMap(({ at }) => {
    const [x, y] = axes.pixel(at);
    return [-2, 0, 2].flatMap((dx) => [-1.5, 0, 1.5].map((dy) => [x + dx * em, y + dy * em]));
  });
  return twins.map((twin, k) => {
    const width = 0.56 * em * Math.min(twin.name.length, 24);
    const others = [...taken, ...paths.filter((_, i) => i !== k).flat()];
    const options = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8].flatMap((share, rank) =>
      [1, -1].flatMap((side) => [0, -1, 1].map((rise) => {
        const on = paths[k][Math.floor(share * paths[k].length)];
        const covered = [0, 0.33, 0.67, 1].map((s) => [on[0] + side * (em + s * width), on[1] + rise * em]);
        const room = (points) => Math.min(...covered.flatMap((c) => points.map((p) => distance(c, p))));
        const outside = distance(covered[3], axes.inside(covered[3]));
        const merit = Math.min(room(others), 3 * em) + 3 * Math.min(room(paths[k]), em) - rank - 3 * outside;
        return { on, side, covered, merit };
      })));
    const { on, side, covered } = options.reduce((a, b) => (b.merit > a.merit ? b : a));
    taken.push(...covered);
    const [x, y] = covered[0];
    return svg("g", { class: `track ${twin.state}`, "--colour": twin.colour },
      marker(shapeOf(twin), on, 0.36 * em, { class: "ship" }),
      svg("text", { class: "name", x, y: y + 0.3 * em, "text-anchor": side > 0 ? "start" : "end" },
        twin.name.slice(0, 24)));
  });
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
    const drawn = picture.twins.filter((twin) => twin.path);
    set(this.#window, axes.box);
    this.#layers.axes.replaceChildren(...axes.draw());
    this.#layers.space.replaceChildren(
      ...picture.landmarks.map((mark) => landmark(axes, mark)),
      ...picture.cones.map((each) => cone(axes, each)));
    this.#layers.paths.replaceChildren(
      ...picture.rays.map((ray) => svg("path", { class: "ray", d: axes.line(ray.points), "--colour": ray.colour })),
      ...drawn.map((twin) => track(axes, twin)));
    this.#layers.names.replaceChildren(...labels(axes, drawn.slice(0, MAX_LABELS), picture.handles));
    this.handles.draw(picture.handles);
    byId("legend").replaceChildren(...legend(picture, drawn));
  }

  // With no time, the flight is over, and the whole paths show.
  fly(time) {
    this.time = time;
    const flying = time !== null && Boolean(this.axes.frame);
    byId("plot").classList.toggle("flying", flying);
    this.#layers.flight.replaceChildren(...(flying ? drawFlight(this.axes, this.picture, time) : []));
  }
}

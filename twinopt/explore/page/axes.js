// The plot's window on the picture: its limits, its pixels and its ticks.

import { rem, svg } from "./dom.js";

const MARGIN = 0.06; // spare room round what must be seen, as a share of its size
const SMALLEST = 0.6; // the share of the window to which the picture may shrink before a refit

function ticks([low, high], count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  const length = Math.min(Math.floor(high / step) - first + 1, 3 * count);
  return Array.from({ length }, (_, i) => (first + i) * step);
}

function tickLabel(value) {
  const tidy = Number(value.toPrecision(12));
  const size = Math.abs(tidy);
  const text = size && (size >= 1e5 || size < 1e-3) ? tidy.toExponential() : String(tidy);
  return text.replace("e+", "e").replaceAll("-", "−");
}

const size = ([low, high]) => high - low;
const resized = ([low, high], to) => [(low + high - to) / 2, (low + high + to) / 2];

export class Axes {
  #fitted = null;

  // The limits stay as they are while they still suit, so that the picture does not swim.
  fit(frame) {
    const suits =
      this.frame?.labels.join() === frame.labels.join() &&
      this.frame.equal === frame.equal &&
      frame.limits.every(([low, high], i) => low >= this.limits[i][0] && high <= this.limits[i][1]) &&
      frame.limits[frame.equal ? "some" : "every"]((span, i) => size(span) > SMALLEST * size(this.limits[i]));
    this.frame = frame;
    if (suits) this.#fitted = this.limits;
    else this.resize(this.width, this.height);
  }

  resize(width, height) {
    const em = rem();
    Object.assign(this, { width, height, em });
    this.box = { x: 4.2 * em, y: 0.4 * em, width: width - 4.8 * em, height: height - 3.5 * em };
    if (!this.frame) return;
    let sizes = this.frame.limits.map((span) => size(span) * (1 + 2 * MARGIN));
    if (this.frame.equal) {
      const perPixel = Math.max(sizes[0] / this.box.width, sizes[1] / this.box.height);
      sizes = [perPixel * this.box.width, perPixel * this.box.height];
    }
    this.#fitted = this.frame.limits.map((span, i) => resized(span, sizes[i]));
    this.#show(this.#fitted);
  }

  #show(limits) {
    this.limits = limits;
    this.scale = [this.box.width / size(limits[0]), -this.box.height / size(limits[1])];
  }

  // The point that a pixel had when the picture was fitted. If it lies beyond the edge, the
  // window widens to hold it, so that a drag can go on there.
  reach(pixel) {
    this.#show(this.#fitted);
    const point = this.point(pixel);
    let limits = this.#fitted.map(([low, high], i) => [Math.min(low, point[i]), Math.max(high, point[i])]);
    if (this.frame.equal) {
      const growth = Math.max(...limits.map((span, i) => size(span) / size(this.#fitted[i])));
      limits = limits.map((span, i) => resized(span, growth * size(this.#fitted[i])));
    }
    this.#show(limits);
    return point;
  }

  pixel([x, y]) {
    return [
      this.box.x + (x - this.limits[0][0]) * this.scale[0],
      this.box.y + (y - this.limits[1][1]) * this.scale[1],
    ];
  }

  point([x, y]) {
    return [
      this.limits[0][0] + (x - this.box.x) / this.scale[0],
      this.limits[1][1] + (y - this.box.y) / this.scale[1],
    ];
  }

  inside([x, y]) {
    const { box } = this;
    return [
      Math.min(Math.max(x, box.x), box.x + box.width),
      Math.min(Math.max(y, box.y), box.y + box.height),
    ];
  }

  // A polyline through those of the points that `kept` accepts by their index.
  line(points, kept = () => true) {
    const steps = points.map((point, i) => {
      if (!kept(i)) return "";
      return (i && kept(i - 1) ? "L" : "M") + this.pixel(point).map((v) => v.toFixed(1));
    });
    return steps.join("");
  }

  draw() {
    const { box, em } = this;
    const bottom = box.y + box.height;
    const across = ticks(this.limits[0], box.width / (5 * em)).flatMap((value) => {
      const [x] = this.pixel([value, 0]);
      return [
        svg("path", { class: "grid", d: `M${x},${box.y}V${bottom}` }),
        svg("text", { class: "tick", x, y: bottom + 1.2 * em }, tickLabel(value)),
      ];
    });
    const up = ticks(this.limits[1], box.height / (this.frame.equal ? 5 : 3.5) / em).flatMap((value) => {
      const [, y] = this.pixel([0, value]);
      return [
        svg("path", { class: "grid", d: `M${box.x},${y}h${box.width}` }),
        svg("text", { class: "tick up", x: box.x - 0.4 * em, y: y + 0.3 * em }, tickLabel(value)),
      ];
    });
    const [below, beside] = this.frame.labels;
    const turned = `translate(${em} ${box.y + box.height / 2}) rotate(-90)`;
    return [
      svg("rect", { class: "paper", rx: 0.4 * em, ...box }),
      ...across,
      ...up,
      svg("text", { class: "label", x: box.x + box.width / 2, y: bottom + 2.6 * em }, below),
      svg("text", { class: "label", transform: turned }, beside),
    ];
  }
}

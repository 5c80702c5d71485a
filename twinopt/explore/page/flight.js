// Playing the flight. Everything is read off the samples that the server sent.

import { byId, svg } from "./dom.js";
import { DISC, marker, shapeOf } from "./shapes.js";

const SECONDS = 10; // for a whole flight
const FLAME = 3.2; // its length at full thrust, in ems

// Where a time falls among a path's samples: the index before it, and a way to interpolate.
export function moment(path, time) {
  const { times } = path;
  const after = times.findIndex((t) => t > time);
  const index = after < 0 ? times.length - 2 : Math.max(after - 1, 0);
  const share = (time - times[index]) / (times[index + 1] - times[index]);
  const weight = Math.min(Math.max(share || 0, 0), 1);
  const mix = (a, b) => (Array.isArray(a) ? a.map((v, i) => mix(v, b[i])) : a + weight * (b - a));
  const flying = time >= times[0] && time <= times.at(-1);
  return { index, flying, of: (values) => mix(values[index], values[index + 1]) };
}

export const isBurning = (path, now) => now.flying && now.of(path.power) > 1e-3;

function flame(axes, path, now, [x, y]) {
  const [dx, dy] = now.of(path.exhaust).map((v, i) => v * axes.scale[i]);
  const degrees = (Math.atan2(dy, dx) * 180) / Math.PI;
  const length = FLAME * axes.em * (0.45 + 0.55 * now.of(path.power));
  const tongue = (share, name) => {
    const [long, wide] = [share * length, share * 0.8 * axes.em];
    return svg("path", { class: name, d: `M0,0Q${long / 3},${wide} ${long},0Q${long / 3},${-wide} 0,0` });
  };
  const transform = `translate(${x} ${y}) rotate(${degrees})`;
  return svg("g", { class: "flame", transform }, tongue(1, "outer"), tongue(0.6, "inner"));
}

function ship(axes, twin, time) {
  const { path } = twin;
  const now = moment(path, time);
  const here = now.of(path.points);
  const at = axes.pixel(here);
  const flown = [...path.points.slice(0, now.index + 1), here];
  return svg("g", { class: "flyer", "--colour": twin.colour },
    svg("path", { class: "trail", d: axes.line(flown) }),
    isBurning(path, now) && flame(axes, path, now, at),
    marker(shapeOf(twin), at, 0.6 * axes.em, { class: "ship" }));
}

function flash(axes, ray, time) {
  const now = moment(ray, time);
  const at = axes.pixel(now.of(ray.points));
  return now.flying && marker(DISC, at, 0.35 * axes.em, { class: "flash", "--colour": ray.colour });
}

export const flyers = (twins) => twins.filter((twin) => twin.path?.ages);

export function drawFlight(axes, picture, time) {
  return [
    ...(picture.by_time ? picture.rays : []).map((ray) => flash(axes, ray, time)).filter(Boolean),
    ...flyers(picture.twins).map((twin) => ship(axes, twin, time)),
  ];
}

// The play button and the scrubber. `share` runs from 0 at the start to 1 at the reunion.
export class Player {
  share = 1;
  #frame = null;

  constructor(changed) {
    this.changed = changed;
    byId("play").onclick = () => this.toggle();
    byId("scrub").oninput = (event) => this.stop(event.target.valueAsNumber);
  }

  toggle() {
    if (this.#frame) return this.stop(this.share);
    const began = performance.now() - (this.share % 1) * SECONDS * 1000;
    const step = () => {
      const share = (performance.now() - began) / (SECONDS * 1000);
      if (share >= 1) return this.stop(1);
      this.#frame = requestAnimationFrame(step);
      this.#move(share);
    };
    step();
  }

  stop(share) {
    cancelAnimationFrame(this.#frame);
    this.#frame = null;
    this.#move(share);
  }

  #move(share) {
    this.share = byId("scrub").value = share;
    const word = this.#frame ? "Pause" : "Play";
    if (byId("play").textContent !== word) byId("play").textContent = word;
    this.changed();
  }
}

// Each twin's name goes beside her own path, where it is clearest of all else that is drawn.

import { svg } from "./dom.js";
import { marker, shapeOf } from "./shapes.js";

const MAX_NAMES = 10; // more would hide the paths
const MAX_LETTERS = 24;
const POINTS = 60; // of each path, that a name keeps clear of
const SHARES = [0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8]; // of the way along a path
const SIDES = [[1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1], [0, -1], [0, 1]];
const AWAY = [0.75, 1.6]; // ems
const PLACES = SHARES.flatMap((share) => AWAY.flatMap((away) => SIDES.map((side) => ({ share, away, side }))));

// A box is its centre, and half its width and height. Boxes that overlap have a negative gap.
const gap = ([x, y, w, h], [u, v, a = 0, b = 0]) => Math.max(Math.abs(x - u) - w - a, Math.abs(y - v) - h - b);
const room = (box, others, enough) => others.reduce((least, other) => Math.min(least, gap(box, other)), enough);

// `places` keeps each name's choice, and a choice that is there already stands.
export function names(axes, twins, { handles, landmarks }, places) {
  const { em } = axes;
  const paths = twins.slice(0, MAX_NAMES).map(({ path: { points } }) =>
    points.filter((_, i) => i % Math.ceil(points.length / POINTS) === 0).map((point) => axes.pixel(point)));
  const taken = handles.flatMap(({ at, kind, caption }) => {
    const [x, y] = axes.pixel(at);
    const words = [x, y + (kind === "start" ? 1.9 : -1.7) * em, 0.3 * em * caption.length, 0.5 * em];
    return [[x, y, 0.8 * em, 0.8 * em], ...(caption ? [words] : [])];
  });
  for (const { radius, hidden } of landmarks) {
    const half = 0.8 * radius * axes.scale[0];
    if (hidden <= 0 && half < 6 * em) taken.push([...axes.pixel([0, 0]), half, half]);
  }
  return paths.map((own, k) => {
    const twin = twins[k];
    const name = twin.name.slice(0, MAX_LETTERS);
    const [w, h] = [0.33 * em * name.length, 0.55 * em];
    const others = paths.filter((path) => path !== own).flat();
    const placed = ({ share, away, side: [right, down] }) => {
      const on = own[Math.floor(share * own.length)];
      return { on, box: [on[0] + right * (w + away * em), on[1] + down * (h + away * em), w, h] };
    };
    const merit = (place) => {
      const { on, box } = placed(place);
      const alone = room([...on, 0, 0], others, em) + room([...on, 0, 0], taken, em);
      const clear = 5 * room(box, taken, 0.4 * em) + 2 * room(box, others, em) + 3 * room(box, own, 0.4 * em);
      const corners = [-1, 1].map((sign) => [box[0] + sign * w, box[1] + sign * h]);
      const outside = corners.reduce((sum, corner) => sum + gap([...corner, 0, 0], axes.inside(corner)), 0);
      return clear + alone - 4 * outside - (2 * Math.abs(place.share - 0.5) + place.away / 2) * em;
    };
    if (!places.has(twin.name)) {
      const merits = PLACES.map(merit);
      places.set(twin.name, PLACES[merits.indexOf(Math.max(...merits))] ?? PLACES[0]);
    }
    const { on, box } = placed(places.get(twin.name));
    taken.push(box, [...on, 0.4 * em, 0.4 * em]);
    return svg("g", { class: `track ${twin.state}`, "--colour": twin.colour },
      marker(shapeOf(twin), on, 0.36 * em, { class: "ship" }),
      svg("text", { class: "name", x: box[0], y: box[1] + 0.35 * em, "text-anchor": "middle" }, name));
  });
}

// Markers of unit radius. Each twin has a shape as well as a colour.

import { svg } from "./dom.js";

function polygon(corners, radii = [1.2], turn = 0) {
  const points = Array.from({ length: corners }, (_, i) => {
    const angle = (2 * Math.PI * (i + turn)) / corners;
    const radius = radii[i % radii.length];
    return [radius * Math.sin(angle), -radius * Math.cos(angle)].map((v) => v.toFixed(3));
  });
  return `M${points.join("L")}Z`;
}

export const DISC = "M-1,0a1,1 0 1 0 2,0a1,1 0 1 0 -2,0";
export const DIAMOND = polygon(4);
export const STAR = polygon(10, [1.45, 0.62]);
export const BURST = polygon(16, [1.5, 0.7]);
const TWINS = [
  DISC, polygon(4, [1.25], 0.5), polygon(3, [1.4]), polygon(3, [1.4], 0.5), polygon(5), polygon(6),
];

export const shapeOf = (twin) => TWINS[twin.index % TWINS.length];

export const marker = (shape, [x, y], size, attributes = {}) =>
  svg("path", { d: shape, transform: `translate(${x} ${y}) scale(${size})`, ...attributes });

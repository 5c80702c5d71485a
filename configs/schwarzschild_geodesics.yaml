# Figure 4 of Fung, Clark, Lewis and Wu (2016): free fall either way round a black hole.
title: Geodesics round a black hole
metric: eddington_finkelstein
parameters:
  M: 1
  sigma: 0.6
  T: 2*pi*sigma*sqrt(6^3)   # elapsed v
start: {v: 0, r: 6, theta: pi/2, phi: pi/2}

scenarios:
  paths:
    end: {v: T, r: 6, theta: pi/2, phi: n*pi/4}
    twins:
      anticlockwise: {}
      clockwise: {winding: -1}
    sweep:
      n: [2, 3, 4, 5, 6, 7, 8, 9, 10]
  ratios:
    end: {v: T, r: r_end, theta: pi/2, phi: pi/2 + Delta_phi}
    twins:
      short_way: {}
      long_way: {winding: -1}
    sweep:
      r_end: [1, 2, 3, 4, 5, 6]
      Delta_phi: {from: 0, to: pi, count: 17}
    ratios:
      short_over_long: [short_way, long_way]

figures:
  figure4:
    - {plot: orbit, scenario: paths, title: "a) Ending at r = 6, φ = nπ/4"}
    - plot: curves
      scenario: ratios
      title: b) The short way over the long way
      x: Delta_phi
      y: short_over_long

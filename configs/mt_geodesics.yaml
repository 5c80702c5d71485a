# Figure 2 of Fung, Clark, Lewis and Wu (2016): free fall either way round a wormhole.
title: Geodesics round a wormhole
metric: morris_thorne
parameters:
  b: 1
  sigma: 0.25
  T: 2*pi*sigma*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}

scenarios:
  paths:
    end: {t: T, l: 6, theta: pi/2, phi: n*pi/4}
    twins:
      anticlockwise: {}
      clockwise: {winding: -1}
    sweep:
      n: [3, 4, 5, 6, 7, 8, 9, 10]
  ratios:
    end: {t: T, l: l_end, theta: pi/2, phi: pi/2 + Delta_phi}
    twins:
      short_way: {}
      long_way: {winding: -1}
    sweep:
      l_end: [1, 2, 3, 4, 5, 6]
      Delta_phi: {from: 0, to: pi, count: 17}
    ratios:
      short_over_long: [short_way, long_way]

figures:
  figure2:
    - {plot: orbit, scenario: paths, title: "a) Ending at l = 6, φ = nπ/4"}
    - plot: curves
      scenario: ratios
      title: b) The short way over the long way
      x: Delta_phi
      y: short_over_long

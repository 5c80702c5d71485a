# Figure 5 of Fung, Clark, Lewis and Wu (2016): a triangular radial thrust near a black hole.
title: Rockets near a black hole
metric: eddington_finkelstein
parameters:
  M: 1
  sigma: 0.55
  T: 2*pi*sigma*sqrt(6^3)   # elapsed v
  triangle: 4*a0/T*abs(v - T/2) - a0
start: {v: 0, r: 6, theta: pi/2, phi: pi/2}

scenarios:
  paths:
    end: {v: T, r: 4, theta: pi/2, phi: -pi/4}
    twins:
      short_way: {acceleration: {r: triangle}}
      long_way: {acceleration: {r: triangle}, winding: 1}
    sweep:
      a0: [-0.1, -0.05, -0.01, 0, 0.01, 0.05, 0.1]
  ratios:
    end: {v: T, r: 4, theta: pi/2, phi: phi_end}
    twins:
      pilot: {acceleration: {r: triangle}}
      short_geodesic: {}
      long_geodesic: {winding: -1}
    sweep:
      phi_end: [39*pi/30, 41*pi/30, 43*pi/30]
      a0: {from: -0.2, to: 0.2, count: 41}
    ratios:
      pilot_over_short: [pilot, short_geodesic]
      pilot_over_long: [pilot, long_geodesic]
    crossings:   # where weak acceleration ends: the pilot is as old as the long-way geodesic
      weak_ends: {between: [pilot, long_geodesic], along: a0}

figures:
  figure5:
    - {plot: orbit, scenario: paths, title: "a) Ending at r = 4, φ = −π/4"}
    - plot: curves
      scenario: ratios
      title: b) The pilot over each geodesic
      x: a0
      y: [pilot_over_short, pilot_over_long]

# Figures 1 and 3 of Fung, Clark, Lewis and Wu (2016): a triangular radial thrust near a wormhole.
title: Rockets near a wormhole
metric: morris_thorne
parameters:
  b: 1
  sigma: 0.4
  T: 2*pi*sigma*sqrt(6^3)
  triangle: 4*a0/T*abs(t - T/2) - a0
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}

scenarios:
  paths:
    end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
    twins:
      short_way: {acceleration: {l: triangle}}
      long_way: {acceleration: {l: triangle}, winding: 1}
    sweep:
      a0: [-0.1, -0.05, -0.01, 0, 0.01, 0.05, 0.1]
  ratios:
    end: {t: T, l: 4, theta: pi/2, phi: phi_end}
    twins:
      pilot: {acceleration: {l: triangle}}
      short_geodesic: {}
      long_geodesic: {winding: -1}
    sweep:
      phi_end: [39*pi/30, 41*pi/30, 43*pi/30]
      a0: {from: -0.1, to: 0.1, count: 41}
    ratios:
      pilot_over_short: [pilot, short_geodesic]
      pilot_over_long: [pilot, long_geodesic]
    crossings:   # where weak acceleration ends: the pilot is as old as the long-way geodesic
      weak_ends: {between: [pilot, long_geodesic], along: a0}

figures:
  figure1:
    plot: profile
    scenario: paths
    title: The triangular radial acceleration
    twins: short_way
    at: {a0: [0.01, 0.05, 0.1]}
  figure3:
    - {plot: orbit, scenario: paths, title: "a) Ending at l = 4, φ = −π/4"}
    - plot: curves
      scenario: ratios
      title: b) The pilot over each geodesic
      x: a0
      y: [pilot_over_short, pilot_over_long]

# The paper's triangular pilot beside the best profile that has the same peak felt acceleration
# and the same velocities at both events.
title: The best profile beside the triangle
parameters:
  T: 2*pi*sigma*sqrt(6^3)
sweep:
  a0: [-0.1, -0.05, 0.05, 0.1]
ratios:
  best_over_triangle: [best, triangle]
scenarios:
  wormhole:
    metric: morris_thorne
    parameters: {b: 1, sigma: 0.4}
    start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
    end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
    twins:
      triangle: {acceleration: {l: 4*a0/T*abs(t - T/2) - a0}}
      best: {maximise: proper_time, match: triangle}
  black_hole:
    metric: eddington_finkelstein
    parameters: {M: 1, sigma: 0.55}
    start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
    end: {v: T, r: 4, theta: pi/2, phi: -pi/4}
    twins:
      triangle: {acceleration: {r: 4*a0/T*abs(v - T/2) - a0}}
      best: {maximise: proper_time, match: triangle}
figures:
  wormhole:
    - {plot: orbit, scenario: wormhole, at: {a0: 0.1}, title: "Wormhole, a0 = 0.1"}
    - {plot: thrust, scenario: wormhole, at: {a0: 0.1}, title: Thrust}
    - {plot: clocks, scenario: wormhole, at: {a0: 0.1}, title: Clocks}
  black_hole:
    - {plot: orbit, scenario: black_hole, at: {a0: 0.1}, title: "Black hole, a0 = 0.1"}
    - {plot: thrust, scenario: black_hole, at: {a0: 0.1}, title: Thrust}
    - {plot: clocks, scenario: black_hole, at: {a0: 0.1}, title: Clocks}

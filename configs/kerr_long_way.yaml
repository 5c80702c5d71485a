# The azimuthal hypothesis fails in Kerr. The short way runs against the spin, through `angle`
# degrees; the long way runs with it, through the rest of the circle.
title: Where the long way round a spinning black hole wins
metric: kerr
parameters: {M: 1}
start: {t: 0, r: 6, theta: pi/2, phi: 0}
end: {t: 45, r: 6, theta: pi/2, phi: -angle*deg}
twins:
  long_way: {winding: 1}
  short_way: {}
sweep:
  a: {from: 0, to: 1, count: 11}
  angle: {from: 153, to: 183, count: 16}
ratios:
  long_over_short: [long_way, short_way]
crossings:
  long_way_wins: {between: [long_way, short_way], along: angle}
figures:
  long_way:
    - {plot: map, x: a, y: [long_over_short, long_way_wins], title: The long way over the short}
    - {plot: orbit, at: {a: 0.9, angle: 171}, title: The long way is older}

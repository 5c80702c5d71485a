# A GPS clock against one on the equator, over one day. Each has events of its own.
# The Earth is a sphere here: its flattening would add 0.03 microseconds.
title: A GPS clock and a clock on the equator
metric: schwarzschild
parameters:
  M: M_earth
  orbit: 26561.75*km
  ground: 6378.137*km
  orbit_rate: sqrt(M/orbit^3)
  spin: 7.292115e-5/second
start: {t: 0, theta: pi/2, phi: 0}
end: {t: day, theta: pi/2}
twins:
  satellite:
    start: {r: orbit}
    end: {r: orbit, phi: orbit_rate*day}
    path: {phi: orbit_rate*t}
  equator:
    start: {r: ground}
    end: {r: ground, phi: spin*day}
    path: {phi: spin*t}
time_unit: microsecond

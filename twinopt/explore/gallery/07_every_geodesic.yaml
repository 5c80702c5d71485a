# Try: Lengthen the trip, and count the ways to fall from one event to the other.
title: Every free fall
metric: schwarzschild
parameters:
  M: 1  # the mass, 0 to 2
  T: 75
start: {t: 0, r: 6, theta: pi/2, phi: pi/2}
end: {t: T, r: 7, theta: pi/2, phi: pi}
twins:
  fall: {geodesics: all}

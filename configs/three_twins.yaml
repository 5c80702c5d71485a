# The twin who accelerates is neither the eldest nor the youngest.
title: Hovering, orbiting and thrown twins
metric: schwarzschild
parameters:
  M: 1
  R: 6*M
  T: 2*pi*sqrt(R^3/M)   # one circular orbit
start: {t: 0, r: R, theta: pi/2, phi: 0}
end: {t: T, r: R, theta: pi/2, phi: 0}
twins:
  thrown: {}
  hovering: {path: stay}
  orbiting: {winding: 1}

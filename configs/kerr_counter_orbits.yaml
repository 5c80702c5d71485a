# Two circular orbits at one radius, in opposite senses. Their angular velocities differ, so the
# twins meet a little off the far side; neither ever accelerates.
title: Counter-orbiting twins round a spinning black hole
metric: kerr
parameters:
  M: 1
  a: 0.9
  R: 10
  with_spin: 1/(sqrt(R^3/M) + a)   # d phi/dt
  against_spin: 1/(sqrt(R^3/M) - a)
  T: 2*pi/(with_spin + against_spin)
start: {t: 0, r: R, theta: pi/2, phi: 0}
end: {t: T, r: R, theta: pi/2, phi: with_spin*T}
twins:
  prograde: {}
  retrograde: {winding: -1}

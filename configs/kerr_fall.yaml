# Three twins let go at r = 6M in the equator of a spinning black hole: one from rest, and two
# thrown with and against the spin. Each falls through both horizons, and ends on the ring, r = 0.
# This chart's phi follows ingoing light, which the hole drags forwards; so a fall curves back in it.
title: Falling into a spinning black hole
metric: ingoing_kerr
parameters: {M: 1, a: 0.9}
start: {v: 0, r: 6*M, theta: pi/2, phi: 0}
twins:
  dropped:
    legs: [{until: r <= 0}]
  with_the_spin:
    start_velocity: {phi: 0.02/M}
    legs: [{until: r <= 0}]
  against_the_spin:
    start_velocity: {phi: -0.055/M}
    legs: [{until: r <= 0}]
figures:
  fall:
    - {plot: orbit, title: From above}
    - {plot: spacetime, title: Radius against advanced time}

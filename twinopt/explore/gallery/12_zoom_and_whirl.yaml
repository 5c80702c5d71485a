# Try: Slow the launch until the probe whirls round the hole. Then slow it a little more.
title: Zoom and whirl
metric: eddington_finkelstein
parameters:
  launch: 0.0089  # its dphi/dt, 0.007 to 0.012
  T: 800  # the duration, 50 to 2000
  M: 1  # the mass, 0.5 to 2
start: {v: 0, r: 20, theta: pi/2, phi: 0}
twins:
  probe:
    start_velocity: {phi: launch}
    legs: [{until: v >= T or r <= M}]
  circling:
    start_velocity: circular
    legs: [{until: v >= T}]

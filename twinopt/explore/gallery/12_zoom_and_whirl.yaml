# Try: Slow the launch until the probe whirls round the hole. Then slow it a little more.
title: Zoom and whirl
metric: eddington_finkelstein
parameters:
  launch: 0.0089  # its dphi/dt, 0.007 to 0.012
  life: 700  # by her clock, 50 to 2000
  M: 1  # the mass, 0.5 to 2
start: {v: 0, r: 20, theta: pi/2, phi: 0}
twins:
  probe:
    start_velocity: {phi: launch}
    legs: [{for: life, until: r <= M}]
  circling:
    start_velocity: circular
    legs: [{for: life}]

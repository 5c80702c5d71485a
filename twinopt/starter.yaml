# Three twins part at r = 6M outside a black hole, and meet there one orbit later.
# Solve it with `twinopt run` and this file's name. Then change a number and look again.
title: Hover, orbit or be thrown

# `twinopt metrics` lists the built-in metrics, with their coordinates and parameters.
metric: schwarzschild

# Any value may be an expression. Units are geometric: G = c = 1.
parameters:
  M: 1
  R: 6*M
  T: 2*pi*sqrt(R^3/M)   # the period of a circular orbit

# The two events.
start: {t: 0, r: R, theta: pi/2, phi: 0}
end: {t: T, r: R, theta: pi/2, phi: 0}

twins:
  thrown: {}               # free fall: up, and down again
  orbiting: {winding: 1}   # free fall, once round
  hovering: {path: stay}   # fires a rocket to stay in place
  # Remove the marks below for the eldest twin who starts and ends at rest.
  # best_rocket:
  #   maximise: proper_time
  #   max_acceleration: 0.1
  #   start_velocity: rest
  #   end_velocity: rest

# Remove the marks below to try several radii.
# sweep:
#   R: {from: 4, to: 12, count: 9}

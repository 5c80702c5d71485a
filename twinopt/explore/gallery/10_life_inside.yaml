# Try: Slide the engine up. Struggling buys a little life, but only up to a point.
title: The longest life inside a black hole
metric: eddington_finkelstein
parameters:
  engine: 1  # its limit, 0 to 8
  M: 1  # the mass, 0.5 to 2
start: {v: 0, r: 2*M, theta: pi/2, phi: 0}
end: {v: free, r: 0.2*M, theta: pi/2, phi: 0}
twins:
  rocket:
    maximise: proper_time
    max_acceleration: engine
    start_velocity: {r: -2}
  falling:
    maximise: proper_time
    max_acceleration: 0
    start_velocity: {r: -2}

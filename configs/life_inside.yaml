# A twin who fell from rest far away crosses the horizon. How long can it live before r = 0.2 M?
# The best flight burns until it moves as if dropped from the horizon itself, then coasts.
title: The longest life inside a black hole
metric: eddington_finkelstein
parameters: {M: 1}
start: {v: 0, r: 2*M, theta: pi/2, phi: 0}
end: {v: free, r: 0.2*M, theta: pi/2, phi: 0}
twins:
  rocket:
    maximise: proper_time
    max_acceleration: engine
    start_velocity: {r: -2}
sweep:
  engine: [0, 0.25, 0.5, 1, 2, 4, 8]
figures:
  life:
    - {plot: curves, title: Life against engine strength}
    - {plot: spacetime, at: {engine: [0, 0.5, 2, 8]}, title: The paths}
    - {plot: thrust, at: {engine: [0.5, 2, 8]}, title: Their thrust}

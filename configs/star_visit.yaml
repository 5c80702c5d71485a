# To Alpha Centauri, a stop there, and home again, never above 1 g. The fewer years the crew may
# age, the more fuel it takes; flat out all the way, they would age 7.16.
title: What the crew's years cost
metric: minkowski
start: {t: 0, x: 0, y: 0, z: 0}
end: ship
twins:
  earth: {path: stay}
  ship:
    minimise: fuel
    max_acceleration: g0
    max_proper_time: years*year
    start_velocity: rest
    via: [{x: 4.37*ly, y: 0, z: 0, velocity: rest}]
    end: {t: free, x: 0, y: 0, z: 0}
    end_velocity: rest
sweep:
  years: [7.25, 7.5, 8, 9, 10, 12, 15, 20, 30, 40]
time_unit: year
figures:
  cost:
    - {plot: curves, twins: [ship], y: mass_ratio, title: A photon rocket's mass ratio}
    - {plot: curves, y: proper_time, title: Years that pass}
  trip:
    - {plot: spacetime, at: {years: 10}, title: In ten years of the crew's}
    - {plot: thrust, at: {years: 10}, twins: [ship], title: The engine}

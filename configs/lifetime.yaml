# How far a lifetime reaches at 1 g, with a stop at the end. In flat space there is no limit. In our
# accelerating universe, what now lies beyond some 16 billion light years can never be reached.
# There x is comoving: it is the distance today.
title: How far a lifetime reaches
end: {t: free, x: free, y: 0, z: 0}
twins:
  ship:
    maximise: x
    max_acceleration: g0
    max_proper_time: years*year
    start_velocity: rest
    end_velocity: rest
sweep:
  years: [10, 20, 30, 40, 45, 50]
time_unit: year
scenarios:
  flat:
    metric: minkowski
    start: {t: 0, x: 0, y: 0, z: 0}
  expanding:
    metric: lambda_cdm
    parameters: {H0: 67.7*km/second/(1e6*parsec), Omega_m: 0.31}
    start: {t: 13.8e9*year, x: 0, y: 0, z: 0}
figures:
  reach:
    - {plot: curves, scenario: flat, title: Flat space}
    - {plot: curves, scenario: expanding, title: An accelerating universe}

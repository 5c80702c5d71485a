# Rest to rest near the wormhole. With a stronger engine, or more fuel for it, the best rocket
# comes ever closer to the ageing of the geodesic, which starts and ends on the move.
title: What a better engine buys
metric: morris_thorne
parameters:
  b: 1
  T: 2*pi*0.4*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
scenarios:
  engine:
    twins:
      geodesic: {}
      rocket: &rocket
        maximise: proper_time
        start_velocity: rest
        end_velocity: rest
        max_acceleration: engine
    sweep:
      engine: {from: 0.04, to: 4, count: 9, spacing: log}
  tank:
    twins:
      geodesic: {}
      rocket: {<<: *rocket, max_acceleration: 0.1, max_fuel: tank}
    sweep:
      tank: [0.5, 0.56, 0.57, 0.58, 0.59, 0.6, 0.7]
figures:
  limits:
    - {plot: curves, scenario: engine, title: Against max_acceleration}
    - {plot: curves, scenario: tank, title: Against max_fuel}

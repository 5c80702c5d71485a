# Rest to rest near the wormhole, against the geodesic, which starts and ends on the move.
# A stronger engine brings the eldest rocket ever closer to the geodesic's age. Fuel is a threshold
# instead, as the eldest flight is also the cheapest. What spare fuel buys is youth.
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
      eldest:
        maximise: proper_time
        max_acceleration: engine
        start_velocity: rest
        end_velocity: rest
    sweep:
      engine: {from: 0.04, to: 4, count: 7, spacing: log}
  tank:
    twins:
      geodesic: {}
      eldest:
        maximise: proper_time
        max_acceleration: 0.2
        max_fuel: tank
        start_velocity: rest
        end_velocity: rest
      youngest:
        minimise: proper_time
        max_acceleration: 0.2
        max_fuel: tank
        start_velocity: rest
        end_velocity: rest
    sweep:
      tank: [0.55, 0.56, 0.6, 0.7]
figures:
  limits:
    - {plot: curves, scenario: engine, title: Against max_acceleration}
    - {plot: curves, scenario: tank, title: Against max_fuel}

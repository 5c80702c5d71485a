# Rockets that start and end at rest, against the geodesic between the same events.
title: What a better engine buys
scenarios:
  # A stronger engine brings the eldest rocket ever closer to the geodesic's age.
  engine:
    <<: &wormhole
      metric: morris_thorne
      parameters: {b: 1, T: 2*pi*0.4*sqrt(6^3)}
      start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
      end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
    twins:
      geodesic: {}
      eldest: &eldest
        maximise: proper_time
        max_acceleration: engine
        start_velocity: rest
        end_velocity: rest
    sweep:
      engine: {from: 0.04, to: 4, count: 7, spacing: log}
  # Here the eldest flight is also the cheapest, so fuel is a threshold: below it there is no path,
  # and above it more does not help.
  tank:
    <<: *wormhole
    twins:
      geodesic: {}
      eldest: {<<: *eldest, max_acceleration: 1, max_fuel: tank}
    sweep:
      tank: [0.5, 0.55, 0.7, 1]
  # What spare fuel buys is youth. With less, the youngest twin's age approaches the geodesic's.
  round_trip:
    metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
    start: {t: 0, x: 0}
    end: {t: 10, x: 0}
    twins:
      geodesic: {}
      youngest:
        minimise: proper_time
        max_acceleration: 0.5
        max_fuel: tank
        start_velocity: rest
        end_velocity: rest
    sweep:
      tank: [0.25, 0.5, 1, 1.5, 2, 3, 4, 5]
figures:
  limits:
    - {plot: curves, scenario: engine, title: "Wormhole, against max_acceleration"}
    - {plot: curves, scenario: tank, title: "Wormhole, against max_fuel"}
    - {plot: curves, scenario: round_trip, title: "Flat round trip, against max_fuel"}

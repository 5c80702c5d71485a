# Try: Drag the star farther, or cut the years that the crew may age. What does it cost in fuel?
title: The cheapest visit to a star
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
parameters:
  crew: 12*year  # may age, 7*year to 30*year
  engine: 1*g0  # its limit, 0.2*g0 to 3*g0
start: {t: 0, x: 0}
end: ship
twins:
  home: {path: stay}
  ship:
    minimise: fuel
    max_acceleration: engine
    max_proper_time: crew
    start_velocity: rest
    via: [{x: 4.37*ly, velocity: rest}]
    end: {t: free, x: 0}
    end_velocity: rest
time_unit: year

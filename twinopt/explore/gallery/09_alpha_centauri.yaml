# Try: Drag the reunion earlier, until the engine is too weak. Play it, and watch the flames.
title: To Alpha Centauri at 1 g
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
parameters:
  engine: 1*g0  # its limit, 0.2*g0 to 3*g0
start: {t: 0, x: 0}
end: {t: 8*year, x: 4.37*ly}
twins:
  flying_past: {}
  old_rocket:
    maximise: proper_time
    max_acceleration: engine
    start_velocity: rest
    end_velocity: rest
  young_rocket:
    minimise: proper_time
    max_acceleration: engine
    start_velocity: rest
    end_velocity: rest
time_unit: year

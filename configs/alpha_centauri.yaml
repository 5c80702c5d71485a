# Rest to rest over 4.37 light years, in 8 years of Earth's time, never above 1 g.
title: To Alpha Centauri at 1 g
metric: minkowski
start: {t: 0, x: 0, y: 0, z: 0}
end: {t: 8*year, x: 4.37*ly, y: 0, z: 0}
twins:
  coasting_past: {}
  eldest:
    maximise: proper_time
    max_acceleration: g0
    start_velocity: rest
    end_velocity: rest
  youngest:
    minimise: proper_time
    max_acceleration: g0
    start_velocity: rest
    end_velocity: rest
time_unit: year

# The paradox as first taught: one twin stays, the other goes out and comes back.
title: The twin paradox in flat space
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
parameters:
  T: 10*year
  speed: 0.8
start: {t: 0, x: 0}
end: {t: T, x: 0}
twins:
  at_home: {}
  sudden_turn: {path: {x: speed*(T/2 - abs(t - T/2))}}
  gentle_turn: {path: {x: speed*T/pi*sin(pi*t/T)}}
  youngest_at_1g:
    minimise: proper_time
    max_acceleration: g0
    start_velocity: rest
    end_velocity: rest
time_unit: year

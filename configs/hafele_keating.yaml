# Hafele and Keating's clocks of 1971, idealised: each flies once round the equator without a stop,
# at a steady height and ground speed, while a third stays at sea level below.
title: Clocks flown round the world
metric: earth
parameters:
  ground: 6378.137*km
  height: 9*km
  speed: 250*metre/second
  trip: 2*pi*ground/speed
start: {t: 0, r: ground + height, theta: pi/2, phi: 0}
end: {t: trip, r: ground + height, theta: pi/2, phi: 0}
twins:
  observatory: {path: stay, start: {r: ground}, end: {r: ground}}
  eastward: {path: {phi: 2*pi*t/trip}}
  westward: {path: {phi: -2*pi*t/trip}}
time_unit: nanosecond
figures:
  clocks: {plot: clocks}

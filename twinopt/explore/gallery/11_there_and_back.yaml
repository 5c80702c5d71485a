# Try: Slide the burn up, a year at a time, and watch the years pile up at home.
title: There and back at 1 g
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
parameters:
  burn: 1.5*year  # by her clock, 0.1*year to 8*year
  engine: 1*g0  # what she feels, 0.1*g0 to 2*g0
start: {t: 0, x: 0}
end: traveller
twins:
  home: {path: stay}
  traveller:
    legs:
      - {thrust: {x: engine}, for: burn}
      - {thrust: {x: -engine}, for: 2*burn}
      - {thrust: {x: engine}, for: burn}
signals:
  news: {from: home, to: traveller, every: burn/2}
time_unit: year

# The relativistic rocket: 1 g to the halfway point, then 1 g of braking to a stop.
# `earth` is a clock at home, read at the moment of arrival in its own frame.
title: How far can you get at 1 g?
metric: minkowski
start: {t: 0, x: 0, y: 0, z: 0}
end: ship
twins:
  ship:
    legs:
      - {thrust: {x: g0}, until: x >= distance/2}
      - {thrust: {x: -g0}, until: u_x <= 0}
  earth: {path: stay, end: {x: 0}}
sweep:
  # Alpha Centauri, Vega, the Pleiades, the galactic centre, Andromeda, Virgo, and far beyond
  distance: [4.37*ly, 25*ly, 444*ly, 26000*ly, 2.5e6*ly, 54e6*ly, 1e10*ly]
time_unit: year
figures:
  table:
    - {plot: curves, twins: [ship], title: The ship's clock}
    - {plot: clocks, at: {distance: 2.5e6*ly}, title: To Andromeda}

# Try: Slide the spin down to zero. With enough of it, the long way round is the older.
title: The long way wins
metric: kerr
parameters:
  a: 0.9  # the spin, -1 to 1
  M: 1  # the mass, 0.5 to 2
start: {t: 0, r: 6, theta: pi/2, phi: 0}
end: {t: 45, r: 6, theta: pi/2, phi: -171*deg}
twins:
  long_way: {winding: 1}
  short_way: {}

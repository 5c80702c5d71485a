# Try: The orbiting twin falls freely, yet is the youngest. Beat her geodesic: lift yours off it.
title: Thrown, hovering and orbiting
metric: schwarzschild
parameters:
  M: 1  # the mass, 0 to 2
  T: 120
start: {t: 0, r: 8, theta: pi/2, phi: 0}
end: {t: T, r: 8, theta: pi/2, phi: 0}
twins:
  thrown: {}
  orbiting: {winding: 1}
  hovering: {through: []}  # a straight line

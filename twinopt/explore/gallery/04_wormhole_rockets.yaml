# Try: Slide a0. How hard must the pilot fire to be younger than the long way round?
# Figure 3 of Fung, Clark, Lewis and Wu (2016).
title: A rocket near a wormhole
metric: morris_thorne
parameters:
  a0: 0.05  # the thrust, -0.1 to 0.1
  b: 1  # the throat's radius, 0.2 to 4
  T: 0.8*pi*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
twins:
  short_way: {}
  long_way: {winding: 1}
  pilot:
    acceleration:
      l: a0*(4*abs(t/T - 1/2) - 1)

# Try: Drag the reunion, and slide a0. A pilot who accelerates can be older than one who falls.
# Figure 5 of Fung, Clark, Lewis and Wu (2016).
title: A rocket near a black hole
metric: eddington_finkelstein
parameters:
  a0: 0.05  # the thrust, -0.15 to 0.15
  M: 1  # the mass, 0 to 2
  T: 1.1*pi*sqrt(6^3)
start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
end: {v: T, r: 4, theta: pi/2, phi: -pi/4}
twins:
  short_way: {}
  long_way: {winding: 1}
  pilot:
    acceleration:
      r: a0*(4*abs(v/T - 1/2) - 1)

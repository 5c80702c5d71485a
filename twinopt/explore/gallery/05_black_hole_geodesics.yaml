# Try: Drag the reunion through the horizon. The twins can still meet there.
# Figure 4 of Fung, Clark, Lewis and Wu (2016).
title: Either way round a black hole
metric: eddington_finkelstein
parameters:
  M: 1  # the mass, 0 to 2
  T: 1.2*pi*sqrt(6^3)
start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
end: {v: T, r: 6, theta: pi/2, phi: 5*pi/4}
twins:
  anticlockwise: {}
  clockwise: {winding: -1}

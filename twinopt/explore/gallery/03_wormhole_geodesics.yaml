# Try: Drag the reunion round the throat. Does the short way ever lose?
# Figure 2 of Fung, Clark, Lewis and Wu (2016).
title: Either way round a wormhole
metric: morris_thorne
parameters:
  b: 1  # the throat's radius, 0.2 to 4
  T: 0.5*pi*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
end: {t: T, l: 6, theta: pi/2, phi: 5*pi/4}
twins:
  anticlockwise: {}
  clockwise: {winding: -1}

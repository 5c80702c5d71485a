# Two twins of figure 2 of Fung, Clark, Lewis and Wu (2016), who fall either way round a wormhole.
# Neither feels a force. The first light between them changes sides as the throat comes between.
title: What the wormhole twins see of each other
metric: morris_thorne
parameters:
  b: 1
  T: 2*pi*0.25*sqrt(6^3)
start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
end: {t: T, l: 6, theta: pi/2, phi: pi}
twins:
  short_way: {}
  long_way: {winding: -1}
signals:
  from_short: {from: short_way, to: long_way, every: 1}
  from_long: {from: long_way, to: short_way, every: 1}

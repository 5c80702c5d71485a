# One twin hovers at r = 10M, and the other lets go. The watcher never sees her cross the horizon,
# and she sees only a little of the watcher's life: not the end of the universe.
title: A fall into a black hole, seen from both sides
metric: painleve_gullstrand
parameters: {M: 1}
start: {t: 0, r: 10*M, theta: pi/2, phi: 0}
twins:
  watcher:
    path: stay
    end: {t: 80*M, r: 10*M, theta: pi/2, phi: 0}
  faller:
    legs: [{until: r <= 0.2*M}]   # a moment before the singularity
signals:
  upwards: {from: faller, to: watcher, every: 2.5*M}
  downwards: {from: watcher, to: faller, every: 2.5*M}

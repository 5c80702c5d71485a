# Try: Press Play. Her flashes come redder and later, and those from inside never come.
title: Watching a fall into a black hole
metric: painleve_gullstrand
parameters:
  period: 2  # between flashes, 1 to 5
  M: 1  # the mass, 0.5 to 2
start: {t: 0, r: 8, theta: pi/2, phi: 0}
end: {t: 50, r: 8, theta: pi/2, phi: 0}
twins:
  watcher: {through: []}  # who hovers
  faller:
    legs: [{until: r <= 0.1*M}]
signals:
  flashes: {from: faller, to: watcher, every: period}

# The cheapest way from one circular orbit round a black hole to another, found with no hint.
# Beside it flies a pilot who fires the two kicks that Newton's gravity would call for. Close in,
# they are too much, and she overshoots.
title: From one orbit to another
metric: schwarzschild
parameters:
  M: 1
  outer: 2*inner
  first: sqrt(M/inner)*(sqrt(2*outer/(inner + outer)) - 1)
  second: sqrt(M/outer)*(1 - sqrt(2*inner/(inner + outer)))
start: {t: 0, r: inner, theta: pi/2, phi: 0}
twins:
  best:
    minimise: fuel
    start_velocity: circular
    end: {t: free, r: outer, theta: pi/2, phi: free}
    end_velocity: circular
  newton:
    start_velocity: circular
    legs:
      - {kick: {phi: first}}
      - {until: u_r < 0}
      - {kick: {phi: second}}
sweep:
  inner: [10, 14, 20, 40, 100, 300, 1000]
figures:
  transfer:
    - {plot: orbit, at: {inner: 10}, title: From r = 10 M}
    - {plot: orbit, at: {inner: 100}, title: From r = 100 M}
    - {plot: curves, y: fuel, title: The fuel}

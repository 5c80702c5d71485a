# The centre of the Earth is younger than its surface. This Earth has a uniform density; the real
# one is denser inside, which widens the gap.
title: The age of the Earth's centre
metric: uniform_star
parameters: {M: M_earth, R: 6371*km, age: 4.5e9*year}
start: {t: 0, r: R, theta: pi/2, phi: 0}
end: {t: age, r: R, theta: pi/2, phi: 0}
twins:
  surface: {path: stay}
  halfway: {path: stay, start: {r: R/2}, end: {r: R/2}}
  centre: {path: stay, start: {r: 0}, end: {r: 0}}
time_unit: year
figures:
  clocks: {plot: clocks}

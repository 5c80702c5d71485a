# Out at 0.8 c and back. Each twin flashes a light on every birthday, and counts the other's.
title: Birthday cards by light
metric: minkowski
start: {t: 0, x: 0, y: 0, z: 0}
end: traveller
twins:
  home: {path: stay}
  traveller:
    start_velocity: {x: 0.8}
    legs:
      - {for: 3*year}
      - {kick: {x: -2*atanh(0.8)}, until: x <= 0}
signals:
  from_home: {from: home, to: traveller, every: year}
  to_home: {from: traveller, to: home, every: year}
time_unit: year

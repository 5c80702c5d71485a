# Try: Press Play and count the birthday cards. Then slide the speed towards that of light.
title: The twin paradox
metric:
  coordinates: [t, x]
  line_element: -dt^2 + dx^2
parameters:
  T: 10*year
  speed: 0.8  # of light's, 0 to 1.1
  X: 0*ly  # the reunion, -8*ly to 8*ly
start: {t: 0, x: 0}
end: {t: T, x: X}
twins:
  home: {}
  traveller:
    path:
      x: X*t/T + speed*min(t, T - t)
signals:
  cards: {from: traveller, to: home, every: year}
time_unit: year

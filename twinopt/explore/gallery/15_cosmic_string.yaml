# Try: Nothing pulls, and still two straight lines meet twice. Slide k, or edit the line element.
title: Either side of a cosmic string
metric:
  coordinates: [t, r, phi]
  line_element: -dt^2 + dr^2 + k^2*r^2*dphi^2
  periodic: {phi: 2*pi}
  domain: [r > 0]
parameters:
  k: 0.6  # the share of a circle left, 0.2 to 1
start: {t: 0, r: 3, phi: 0}
end: {t: 10, r: 4, phi: 150*deg}
twins:
  one_side: {}
  other_side: {winding: -1}

# A metric of one's own: the flat cone round a cosmic string. Nothing pulls on the twins, and
# still two straight lines join the events, one on each side, with different ages.
title: Either side of a cosmic string
metric:
  coordinates: [t, r, phi]
  line_element: ds^2 = -dt^2 + dr^2 + k^2*r^2*dphi^2
  periodic: {phi: 2*pi}
  domain: [r > 0]
parameters:
  k: 0.6   # the share of the full circle that is left
start: {t: 0, r: 3, phi: 0}
end: {t: 10, r: 4, phi: 150*deg}
twins:
  straight: {geodesics: all}

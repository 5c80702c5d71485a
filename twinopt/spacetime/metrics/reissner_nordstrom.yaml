description: A black hole of mass M and charge Q
coordinates: [t, r, theta, phi]
line_element: -f*dt^2 + dr^2/f + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  f: 1 - 2*M/r + Q^2/r^2
periodic: {phi: 2*pi}
domain: [r > 0, f > 0]
other_charts: for Q = 0, eddington_finkelstein covers every r > 0

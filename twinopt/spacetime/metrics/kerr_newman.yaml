description: A black hole of mass M, spin a = J/M and charge Q, in Boyer-Lindquist coordinates
coordinates: [t, r, theta, phi]
line_element: >-
  -dt^2 + (2*M*r - Q^2)/Sigma*(dt - a*sin(theta)^2*dphi)^2 + Sigma/Delta*dr^2 + Sigma*dtheta^2
  + (r^2 + a^2)*sin(theta)^2*dphi^2
definitions:
  Sigma: r^2 + a^2*cos(theta)^2
  Delta: r^2 - 2*M*r + a^2 + Q^2
periodic: {phi: 2*pi}
domain: [r > 0, Delta > 0]
other_charts: for Q = 0, ingoing_kerr covers every r > 0

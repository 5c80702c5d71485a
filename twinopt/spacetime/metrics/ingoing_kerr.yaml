description: A black hole of mass M and spin a = J/M, in ingoing coordinates that cross its horizons
coordinates: [v, r, theta, phi]
line_element: >-
  -(1 - 2*M*r/Sigma)*(dv - a*sin(theta)^2*dphi)^2
  + 2*(dv - a*sin(theta)^2*dphi)*(dr - a*sin(theta)^2*dphi)
  + Sigma*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  Sigma: r^2 + a^2*cos(theta)^2
periodic: {phi: 2*pi}
domain: [r > 0]

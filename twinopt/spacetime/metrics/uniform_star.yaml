description: A star of mass M, radius R and uniform density, with the vacuum outside it
coordinates: [t, r, theta, phi]
line_element: -N^2*dt^2 + dr^2/h + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  h: 1 - 2*M*r^2/max(r, R)^3
  N: 1.5*sqrt(1 - 2*M/max(r, R)) - 0.5*sqrt(h)
periodic: {phi: 2*pi}
domain: [r >= 0, R > 9*M/4]

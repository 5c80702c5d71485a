description: The outside of a black hole of mass M
coordinates: [t, r, theta, phi]
line_element: -f*dt^2 + dr^2/f + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  f: 1 - 2*M/r
periodic: {phi: 2*pi}
domain: [r > 2*M, r > 0]
other_charts: eddington_finkelstein, painleve_gullstrand and kruskal cover every r > 0

description: The whole of an eternal black hole of mass M, with its horizons at T = X and T = -X
coordinates: [T, X, theta, phi]
line_element: 32*M^3/r*exp(-r/(2*M))*(-dT^2 + dX^2) + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  r: 2*M*(1 + lambertw((X - T)*(X + T)/e))
periodic: {phi: 2*pi}
domain: [T^2 - X^2 < 1]
other_charts: eddington_finkelstein keeps its digits where T and X grow large

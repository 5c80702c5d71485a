description: Constant negative curvature of radius L, where free fall refocuses after t = pi*L
coordinates: [t, r, theta, phi]
line_element: -f*dt^2 + dr^2/f + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
definitions:
  f: 1 + r^2/L^2
periodic: {phi: 2*pi}
domain: [r >= 0]

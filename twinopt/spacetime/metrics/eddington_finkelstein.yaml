description: A black hole of mass M, in ingoing coordinates that cross its horizon
coordinates: [v, r, theta, phi]
line_element: -(1 - 2*M/r)*dv^2 + 2*dv*dr + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
periodic: {phi: 2*pi}
domain: [r > 0]

description: A black hole of mass M, timed by observers who fall in from rest far away
coordinates: [t, r, theta, phi]
line_element: -dt^2 + (dr + sqrt(2*M/r)*dt)^2 + r^2*(dtheta^2 + sin(theta)^2*dphi^2)
periodic: {phi: 2*pi}
domain: [r > 0]

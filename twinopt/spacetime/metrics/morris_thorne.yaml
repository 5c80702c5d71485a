description: A wormhole with a throat of radius b at l = 0
coordinates: [t, l, theta, phi]
line_element: -dt^2 + dl^2 + (l^2 + b^2)*(dtheta^2 + sin(theta)^2*dphi^2)
periodic: {phi: 2*pi}

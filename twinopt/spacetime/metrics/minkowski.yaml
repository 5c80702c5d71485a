description: Flat spacetime
coordinates: [t, x, y, z]
line_element: -dt^2 + dx^2 + dy^2 + dz^2

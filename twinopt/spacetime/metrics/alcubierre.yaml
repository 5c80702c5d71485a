description: A warp bubble of radius R, with walls about 1/sigma thick, that moves along x at speed v
coordinates: [t, x, y, z]
line_element: -dt^2 + (dx - v*f*dt)^2 + dy^2 + dz^2
definitions:
  rs: sqrt((x - v*t)^2 + y^2 + z^2)
  f: (tanh(sigma*(rs + R)) - tanh(sigma*(rs - R)))/(2*tanh(sigma*R))

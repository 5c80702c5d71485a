description: A universe of dust that turns at the rate omega, with closed timelike curves
coordinates: [t, x, y, z]
line_element: -(dt + w*dy)^2 + dx^2 + w^2*dy^2/2 + dz^2
definitions:
  w: exp(sqrt(2)*omega*x)

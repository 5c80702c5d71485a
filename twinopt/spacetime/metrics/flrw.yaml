description: A flat universe whose scale factor a is an expression in t
coordinates: [t, x, y, z]
line_element: -dt^2 + a^2*(dx^2 + dy^2 + dz^2)
domain: [a > 0]

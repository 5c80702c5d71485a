description: Flat spacetime as seen from a rocket, whose clock t at x = 1/a feels an acceleration a
coordinates: [t, x, y, z]
line_element: -(a*x)^2*dt^2 + dx^2 + dy^2 + dz^2
domain: [x > 0]
other_charts: minkowski goes on beyond the horizon at x = 0

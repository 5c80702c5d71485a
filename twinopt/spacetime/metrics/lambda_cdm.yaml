description: A flat universe of matter and a cosmological constant, with H0 and Omega_m where a = 1
coordinates: [t, x, y, z]
line_element: -dt^2 + a^2*(dx^2 + dy^2 + dz^2)
definitions:
  a: (Omega_m/(1 - Omega_m))^(1/3)*sinh(1.5*sqrt(1 - Omega_m)*H0*t)^(2/3)
domain: [t > 0]

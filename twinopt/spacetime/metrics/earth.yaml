description: The weak field outside the oblate Earth, in metres, in coordinates that turn with it
coordinates: [t, r, theta, phi]
line_element: >-
  -(1 + 2*Phi)*dt^2 + (1 - 2*Phi)*(dr^2 + r^2*dtheta^2 + r^2*sin(theta)^2*(dphi + omega*dt)^2)
definitions:
  Phi: -M_earth/r*(1 - J2*(R/r)^2*(3*cos(theta)^2 - 1)/2)
  J2: 1.0826359e-3
  R: 6378.1366*km
  omega: 7.292115e-5/second
periodic: {phi: 2*pi}
domain: [r > 6350*km]
other_charts: uniform_star covers the inside of a round Earth

# Every key of release 0.1.0. The files beside this one are what that release made of it.
title: Released
parameters: {M: 1}
tolerance: 1e-9
scenarios:
  hole:
    metric: schwarzschild
    start: {t: 0, r: 10, theta: pi/2, phi: 0}
    end: {t: 30, r: 10, theta: pi/2, phi: 0}
    twins:
      thrown: {}
      hovering: {path: stay}
      pilot: {acceleration: {r: a0}, start: {r: 10.5}}
    sweep:
      a0: {from: -0.02, to: 0.02, count: 3, spacing: linear}
      M: [1, 1.1]
    ratios: {gain: [thrown, hovering]}
    crossings: {tie: {between: [pilot, hovering], along: a0}}
  ring:
    metric:
      coordinates: [t, x]
      line_element: ds^2 = -dt^2 + along^2
      definitions: {along: M*dx}
      periodic: {x: 3}
      domain: [t > -1]
      description: A flat ring
      other_charts: Start later
    solver: ipopt
    start: {t: 0, x: 0}
    end: {t: 5, x: 1}
    twins:
      every: {geodesics: all}
      too_far: {winding: 2}
  sphere:
    metric:
      coordinates: [t, theta, phi]
      line_element: -dt^2 + dtheta^2 + sin(theta)^2*dphi^2
      periodic: {phi: 2*pi}
    start: {t: 0, theta: pi/2, phi: 0}
    end: {t: 8, theta: pi/2, phi: 4}
    twins:
      saddle: {}
  star:
    title: To a star
    metric: {coordinates: [t, x], line_element: -dt^2 + dx^2}
    time_unit: year
    start: {t: 0, x: 0}
    end: {t: 8*year, x: 4*ly}
    twins:
      smooth: {path: {x: 2*ly*(1 - cos(pi*t/(8*year)))}}
      eldest:
        maximise: proper_time
        max_acceleration: g0
        max_fuel: 5
        start_velocity: rest
        end_velocity: {x: 0}
        keep: [x >= -ly]
      matched: {maximize: proper_time, match: smooth}
      youngest: {minimise: proper_time, max_acceleration: 0.1*g0, start_velocity: free}
      nearer: {minimize: proper_time, max_acceleration: 0.1*g0, end: {x: 2*ly}}
figures:
  both:
    - {plot: spacetime, scenario: hole, title: Paths, twins: [thrown], at: {a0: 0, M: 1}}
    - {plot: curves, scenario: hole, x: a0, y: [lag, gain]}

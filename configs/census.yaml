# Every geodesic between the events of the paper's figures 2 to 5. The paper finds two of each.
title: Every geodesic in the paper's scenarios
parameters:
  T: 2*pi*sigma*sqrt(6^3)
twins:
  geodesic: {geodesics: all}
scenarios:
  figure2:
    metric: morris_thorne
    parameters: {b: 1, sigma: 0.25}
    start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
    end: {t: T, l: 6, theta: pi/2, phi: pi}
  figure3:
    metric: morris_thorne
    parameters: {b: 1, sigma: 0.4}
    start: {t: 0, l: 6, theta: pi/2, phi: pi/2}
    end: {t: T, l: 4, theta: pi/2, phi: -pi/4}
  figure4:
    metric: eddington_finkelstein
    parameters: {M: 1, sigma: 0.6}
    start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
    end: {v: T, r: 6, theta: pi/2, phi: pi}
  figure5:
    metric: eddington_finkelstein
    parameters: {M: 1, sigma: 0.55}
    start: {v: 0, r: 6, theta: pi/2, phi: pi/2}
    end: {v: T, r: 4, theta: pi/2, phi: -pi/4}
figures:
  census:
    - {plot: orbit, scenario: figure2, title: Figure 2's events}
    - {plot: orbit, scenario: figure3, title: Figure 3's events}
    - {plot: orbit, scenario: figure4, title: Figure 4's events}
    - {plot: orbit, scenario: figure5, title: Figure 5's events}

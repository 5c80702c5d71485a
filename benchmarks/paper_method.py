"""The paper's method: its eight first-order equations, in SciPy's counterpart of bvp4c.

As a script, `paper_method.py COUNT TOLERANCE` prints the proper times of figure 5a's short-way
pilot for a0 from 0 to 0.1, each point started from the one before.
"""

import json
import sys

import numpy as np
from scipy.integrate import solve_bvp


def _wormhole(r):
    """g_tt, g_tr, g_rr and g_theta_theta; then the slopes in r of the first and the last."""
    return -1, 0, 1, r**2 + 1, 0, 2 * r


def _black_hole(r):
    return 2 / r - 1, 1, 0, r**2, -2 / r**2, 2 * r


METRICS = {"morris_thorne": _wormhole, "eddington_finkelstein": _black_hole}


def solve(metric, T, r_end, phi_end, a0, tolerance, previous=None):
    """y is tau, r, theta, phi and their rates in coordinate time. M = b = 1."""
    components = METRICS[metric]

    def rates(t, y):
        _, r, theta, _, clock, vr, vtheta, vphi = y
        tt, tr, rr, area, tt_slope, area_slope = components(r)
        sin, cos = np.sin(theta), np.cos(theta)
        low_t = tt_slope * vr
        low_r = -(tt_slope + area_slope * (vtheta**2 + (sin * vphi) ** 2)) / 2
        det = tt * rr - tr**2
        gamma_t, gamma_r = (rr * low_t - tr * low_r) / det, (tt * low_r - tr * low_t) / det
        spread = area_slope / area * vr
        gamma_theta = spread * vtheta - sin * cos * vphi**2
        gamma_phi = (spread + 2 * cos / sin * vtheta) * vphi
        ar = 4 * a0 / T * np.abs(t - T / 2) - a0
        at = -(tr + rr * vr) * ar / (tt + tr * vr)  # equation (8)
        drag = gamma_t - at * clock**2
        second = [  # equations (4) and (5)
            clock * drag,
            vr * drag - gamma_r + clock**2 * ar,
            vtheta * drag - gamma_theta,
            vphi * drag - gamma_phi,
        ]
        return np.vstack([y[4:], second])

    def start_clock(vr, vphi):
        tt, tr, rr, area, *_ = components(6)
        return np.sqrt(-tt - 2 * tr * vr - rr * vr**2 - area * vphi**2)

    def ends(first, last):
        return np.concatenate(
            [
                first[:5] - [0, 6, np.pi / 2, np.pi / 2, start_clock(first[5], first[7])],
                last[1:4] - [r_end, np.pi / 2, phi_end],
            ]
        )

    if previous:
        t, y = previous.x, previous.y
    else:  # the paper's guess
        t = np.linspace(0, T, 250)
        y = np.outer([0, 6, np.pi / 2, 0, start_clock(0, 0), 0, 0, 0], np.ones_like(t))
    with np.errstate(all="ignore"):
        return solve_bvp(rates, ends, t, y, tol=tolerance, max_nodes=20_000)


def sweep(count, tolerance):
    solution, T = None, 2 * np.pi * 0.55 * 6**1.5
    for a0 in np.linspace(0, 0.1, count):
        solution = solve("eddington_finkelstein", T, 4, -np.pi / 4, a0, tolerance, solution)
        yield solution.y[0, -1] if solution.success else np.nan


if __name__ == "__main__":
    print(json.dumps(list(sweep(int(sys.argv[1]), float(sys.argv[2])))))

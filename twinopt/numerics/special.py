"""Special functions that CasADi lacks, built from the operations that it has."""

import math
import sys

import casadi as ca


def lambert_w(z: ca.SX) -> ca.SX:
    """The principal branch of w exp(w) = z, by Halley's method.

    The guess is exact to first order at the branch point, z = -1/e, and as z grows, and is never
    off by more than 0.4. Three steps then reach rounding, in the derivatives too.
    """
    y = ca.sqrt(math.e * (z + 1 / math.e))
    w = ca.log((1 + (2 + math.sqrt(2)) * y + y**2) / (1 + 2 * ca.log(1 + y))) - 1
    for _ in range(3):
        image = z * ca.exp(-w)
        miss, slope = w - image, 1 + image
        w -= miss * slope / (slope**2 + miss * image / 2 + sys.float_info.min)
    return w

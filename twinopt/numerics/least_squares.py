"""Linear least squares in which some of the unknowns must not be negative."""

import numpy as np

from twinopt.numerics.kernel import Array

_RANK = 1e-13  # of the greatest singular value, when every column has unit length


def _fitted(matrix: Array, target: Array, among: Array) -> Array:
    solution = np.zeros(len(among))
    solution[among] = np.linalg.lstsq(matrix[:, among], target, rcond=_RANK)[0]
    return solution


def bounded_residual(matrix: Array, target: Array, signed: Array, enough: float = 0.0) -> float:
    """The greatest entry of |matrix z - target|, for the least-squares z with z[signed] >= 0, or
    for the first such z on the way there that leaves no more than `enough`.

    This is the active-set method of Lawson and Hanson. Every iterate keeps to the bounds.
    """
    lengths = np.linalg.norm(matrix, axis=0)
    matrix, free = matrix / np.where(lengths > 0, lengths, 1), ~signed
    z = _fitted(matrix, target, free)
    for _ in range(3 * int(signed.sum())):  # their own bound on the iterations
        residual = target - matrix @ z
        gains = np.where(free, 0, residual @ matrix)
        if np.abs(residual).max() <= enough or gains.max() <= _RANK * np.linalg.norm(target):
            break
        free[entering := gains.argmax()] = True
        while (blocked := signed & ((trial := _fitted(matrix, target, free)) < 0)).any():
            shares = np.where(blocked, z / np.where(blocked, z - trial, 1), np.inf)
            z += shares.min() * (trial - z)
            free[shares.argmin()] = False
        z = trial
        if not free[entering]:  # rounding hid its gain
            break
    return float(np.abs(target - matrix @ z).max())

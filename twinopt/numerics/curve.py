"""A piecewise polynomial path, held in the unknowns of the second-order transcription."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array


def shapes(degree: int, xi: Array) -> Array:
    """Shape (3, K, degree + 2): weights for y, y' and y'' on an interval of unit width."""
    weights = np.zeros((3, len(xi), degree + 2))
    weights[0, :, 0] = weights[1, :, 1] = 1
    weights[0, :, 1] = xi
    weights[..., 2:] = rule(degree).basis(xi, np.s_[::-1])
    return weights


@cache
def local_shapes(degree: int, xi: tuple[float, ...]) -> Array:
    return shapes(degree, np.array(xi))


@dataclass(frozen=True, eq=False)
class Curve:
    """Paths y(s) on one mesh of N intervals over 0 <= s <= 1.

    `z` has shape (..., N, m, degree + 2). For each interval and component it holds y and y' at
    the left edge, then y'' at the Gauss nodes. Integrating y'', where nodal values of y would be
    differentiated twice, keeps rounding errors independent of the interval's width.
    """

    edges: Array
    z: Array

    @property
    def degree(self) -> int:
        return self.z.shape[-1] - 2

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @property
    def weights(self) -> Array:
        """Shape (N, degree): quadrature weights at the nodes."""
        return self.widths[:, None] * rule(self.degree).weights

    def __getitem__(self, which: int | slice | Array | None) -> "Curve":
        return Curve(self.edges, self.z[which])

    def _per_unit_width(self) -> Array:
        powers = np.minimum(np.arange(self.degree + 2), 2)
        return self.z * self.widths[:, None, None] ** powers

    def local(self, xi: Array | None = None) -> tuple[Array, Array, Array, Array]:
        """s, y, y' and y'' at the fractions xi (the nodes by default) of every interval.

        s has shape (N, K, 1), the others (..., N, K, m).
        """
        xi = rule(self.degree).nodes if xi is None else xi
        weights = local_shapes(self.degree, tuple(xi))
        flat, h = self._per_unit_width().reshape(-1, self.degree + 2), self.widths[:, None, None]
        y, w, a = (
            (flat @ shape.T).reshape(*self.z.shape[:-1], len(xi)).swapaxes(-1, -2)
            for shape in weights
        )
        return self.edges[:-1, None, None] + h * xi[:, None], y, w / h, a / h**2

    def locate(self, s: Array) -> tuple[Array, Array]:
        """The interval that holds each s, and the fraction of it."""
        index = np.searchsorted(self.edges[1:-1], s, side="right")
        return index, (s - self.edges[index]) / self.widths[index]

    def at(self, s: Array) -> tuple[Array, Array, Array]:
        """y, y' and y'' at the K points s, each of shape (..., K, m)."""
        index, xi = self.locate(s)
        pieces = self._per_unit_width()[..., index, :, :]
        y, w, a = np.moveaxis(pieces @ shapes(self.degree, xi).transpose(1, 2, 0), -1, 0)
        h = self.widths[index, None]
        return y, w / h, a / h**2

    def on(self, edges: Array, degree: int) -> "Curve":
        """The same paths, as nearly as another mesh and degree can hold them."""
        xi = np.append(0, rule(degree).nodes)
        if edges is self.edges:
            _, y, w, a = self.local(xi)
        else:
            s = edges[:-1, None] + np.diff(edges)[:, None] * xi
            y, w, a = (v.reshape(*v.shape[:-2], *s.shape, -1) for v in self.at(s.ravel()))
        return Curve.of(edges, y[..., 0, :], w[..., 0, :], a[..., 1:, :])

    @staticmethod
    def of(edges: Array, y: Array, w: Array, a: Array) -> "Curve":
        """From y and y' at left edges, (..., N, m), and y'' at the nodes, (..., N, degree, m)."""
        return Curve(edges, np.concatenate([y[..., None], w[..., None], a.swapaxes(-1, -2)], -1))

    @staticmethod
    def through(s: Array, y: Array, w: Array | None = None) -> "Curve":
        """Cubics through the points y, (..., K, m), with slopes w, estimated if not given."""
        w = np.gradient(y, s, axis=-2, edge_order=2 if len(s) > 2 else 1) if w is None else w
        h = np.diff(s)[:, None]
        mean = np.diff(w, axis=-2) / h
        tilt = 6 * (w[..., :-1, :] + w[..., 1:, :] - 2 * np.diff(y, axis=-2) / h) / h
        a = mean[..., None, :] + tilt[..., None, :] * (rule(2).nodes[:, None] - 0.5)
        return Curve.of(s, y[..., :-1, :], w[..., :-1, :], a)

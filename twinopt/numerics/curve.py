"""The piecewise polynomial that every solver's unknowns are held in."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from twinopt.numerics.gauss import rule
from twinopt.numerics.kernel import Array


def shapes(degree: int, xi: Array, order: int = 2) -> Array:
    """Shape (order + 1, ..., degree + order): weights for y and each of its derivatives, at the
    fractions xi of an interval of unit width."""
    weights = np.zeros((order + 1, *xi.shape, degree + order))
    for k in range(order + 1):
        weights[k, ..., order:] = rule(degree).basis(xi, order - k)
        for j in range(k, order):
            weights[k, ..., j] = xi ** (j - k)
    return weights


@cache
def local_shapes(degree: int, xi: tuple[float, ...], order: int = 2) -> Array:
    return shapes(degree, np.array(xi), order)


@dataclass(frozen=True, eq=False)
class Curve:
    """Paths y(s) on one mesh of N intervals, for equations of `order` 2, 1 or 0.

    `z` has shape (..., N, m, degree + order). For each interval and component it holds the lower
    derivatives at the left edge, y first, then the highest at the Gauss nodes. Integrating that,
    where nodal values of y would be differentiated, keeps rounding errors independent of the
    interval's width. Whatever evaluates a curve gives y and its `order` derivatives.
    """

    edges: Array
    z: Array
    order: int = 2

    @property
    def degree(self) -> int:
        return self.z.shape[-1] - self.order

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @property
    def weights(self) -> Array:
        """Shape (N, degree): quadrature weights at the nodes."""
        return self.widths[:, None] * rule(self.degree).weights

    def __getitem__(self, which: int | slice | Array | None) -> "Curve":
        return replace(self, z=self.z[which])

    def _per_unit_width(self) -> Array:
        powers = np.minimum(np.arange(self.z.shape[-1]), self.order)
        return self.z * self.widths[:, None, None] ** powers

    def local(self, xi: Array | None = None) -> tuple[Array, ...]:
        """s, (N, K, 1), then y and its derivatives, (..., N, K, m), at the fractions xi of every
        interval; at the nodes by default."""
        xi = rule(self.degree).nodes if xi is None else xi
        flat, h = self._per_unit_width().reshape(-1, self.z.shape[-1]), self.widths[:, None, None]
        values = (
            (flat @ shape.T).reshape(*self.z.shape[:-1], len(xi)).swapaxes(-1, -2) / h**k
            for k, shape in enumerate(local_shapes(self.degree, tuple(xi), self.order))
        )
        return self.edges[:-1, None, None] + h * xi[:, None], *values

    def within(self, among: Array, xi: Array) -> tuple[Array, ...]:
        """The same, (M, K, ...), in M intervals that are numbered on from path to path. xi has
        shape (K,) or (M, K)."""
        z, index = self.z.reshape(-1, *self.z.shape[-2:])[among], among % len(self.widths)
        h = self.widths[index, None, None]
        z = z * h ** np.minimum(np.arange(z.shape[-1]), self.order)
        values = (
            (z @ shape.mT if xi.ndim > 1 else np.tensordot(z, shape, (2, 1))).mT / h**k
            for k, shape in enumerate(shapes(self.degree, xi, self.order))
        )
        return self.edges[index, None, None] + h * xi[..., None], *values

    def locate(self, s: Array) -> tuple[Array, Array]:
        """The interval that holds each s, and the fraction of it."""
        index = np.searchsorted(self.edges[1:-1], s, side="right")
        return index, (s - self.edges[index]) / self.widths[index]

    def at(self, s: Array) -> tuple[Array, ...]:
        """y and its derivatives at the K points s, each of shape (..., K, m)."""
        index, xi = self.locate(s)
        pieces, h = self._per_unit_width()[..., index, :, :], self.widths[index, None]
        values = pieces @ shapes(self.degree, xi, self.order).transpose(1, 2, 0)
        return tuple(values[..., k] / h**k for k in range(self.order + 1))

    def on(self, edges: Array, degree: int) -> "Curve":
        """The same paths, as nearly as another mesh and degree can hold them."""
        xi = np.append(0, rule(degree).nodes)
        if edges is self.edges:
            values = self.local(xi)[1:]
        else:
            s = edges[:-1, None] + np.diff(edges)[:, None] * xi
            values = tuple(v.reshape(*v.shape[:-2], *s.shape, -1) for v in self.at(s.ravel()))
        return Curve.of(edges, *(v[..., 0, :] for v in values[:-1]), values[-1][..., 1:, :])

    @staticmethod
    def of(edges: Array, *values: Array) -> "Curve":
        """From the lower derivatives at the left edges, each (..., N, m), and then the highest at
        the nodes, (..., N, degree, m)."""
        parts = [*(v[..., None] for v in values[:-1]), values[-1].swapaxes(-1, -2)]
        return Curve(edges, np.concatenate(parts, axis=-1), len(values) - 1)

    @staticmethod
    def through(s: Array, y: Array, w: Array | None = None) -> "Curve":
        """Hermite cubics through the points y, (..., K, m), with slopes w, estimated if not
        given."""
        w = np.gradient(y, s, axis=-2, edge_order=2 if len(s) > 2 else 1) if w is None else w
        h = np.diff(s)[:, None]
        mean = np.diff(w, axis=-2) / h
        tilt = 6 * (w[..., :-1, :] + w[..., 1:, :] - 2 * np.diff(y, axis=-2) / h) / h
        a = mean[..., None, :] + tilt[..., None, :] * (rule(2).nodes[:, None] - 0.5)
        return Curve.of(s, y[..., :-1, :], w[..., :-1, :], a)

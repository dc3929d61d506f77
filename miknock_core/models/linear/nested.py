"""The data at one value of T, for clusters with an intercept and any slopes, and any intercepts above them.

In cluster j, write Z = QR with orthonormal Q. Whatever is orthogonal to Q does not depend on T, and the projections
Q'[X y] have the covariance I + R T R'. So a few *reduced* rows a cluster suffice, of shape (rows, columns, clusters).
A higher level's intercept z, of relative variance t, then changes P by one rank in each of its units: with u = Pz,
A = z'u and d = 1 / (1 + A t), P becomes P - t d uu', and |V| is divided by d.

Several sets of weights, each with its own T, can be taken at once. Whatever differs between them has a first axis more.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.design.grouping import Grouping
from miknock_core.models.moments import Moments

FLAT = 1e-10  # a cluster's sum of squares of a standardised column that counts as no variation


@dataclass(frozen=True)
class Derivatives:
    """The parts of the likelihood's first two derivatives by the t_a (Lindstrom and Bates, 1988)."""

    traces: Array  # (parameters, top units) tr(P K_a), unweighted
    squares: Array  # (parameters, top units) r'P K_a P r, unweighted
    double_traces: Callable[[], Array]  # (parameters, parameters) sum_k w_k tr(P K_a P K_b), which can be costly
    double_squares: Array  # (parameters, parameters) sum_k w_k r'P K_a P K_b P r
    shifts: Array  # (parameters, columns + 1) sum_k w_k [X y]'P K_a P r


@cache
def basis_of(size: int, above: int) -> Array:
    """The E_a: the upper triangle of the clusters' block by rows, then one entry for each level above."""
    rows, columns = (np.r_[each, size : size + above] for each in np.triu_indices(size))
    basis = np.zeros((len(rows), size + above, size + above))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1.0
    return basis


class Nested:
    def __init__(
        self, moments: Moments, slopes: Sequence[int], homes: Sequence[Grouping], projections: Array | None = None
    ) -> None:
        """`slopes` are places among the columns, and the `homes` group the clusters into each level above them."""
        self.moments, self.homes, self.weights, self.rows = moments, homes, moments.weights, moments.rows
        self.places = (0, *slopes) if len(moments.sizes) else ()
        self.projections = self._projected(list(slopes)) if projections is None else projections
        self.roots, self.basis = self.projections[:, list(self.places)], basis_of(len(self.places), len(homes))
        self.top_weights = self.weights[..., homes[-1].first_rows] if homes else self.weights
        # The Gram matrix of what the clusters' own intercepts and slopes leave.
        sloping = self.projections[1:]
        self.rest = moments.within - self.summed(sloping, sloping) if len(sloping) else moments.within

    def _projected(self, slopes: list[int]) -> Array:
        """R has a row of zeros for each direction in which Z is flat."""
        means = (self.moments.means.T * np.sqrt(self.moments.sizes))[None][: len(self.places)]
        if not slopes:
            return np.ascontiguousarray(means)
        products = np.stack([self.moments.products[place] for place in slopes], axis=1)
        values, vectors = np.linalg.eigh(products[:, :, slopes])
        scales = np.where(values > FLAT, np.maximum(values, FLAT) ** -0.5, 0.0)
        within = (vectors * scales[:, None, :]).swapaxes(1, 2) @ products
        return np.ascontiguousarray(np.concatenate([means, within.transpose(1, 2, 0)]))

    def reweighted(self, moments: Moments) -> "Nested":
        """With other weights of the top units, or several sets of them. They leave the projections as they are."""
        return Nested(moments, self.places[1:], self.homes, self.projections)

    def summed(self, left: Array, right: Array) -> Array:
        """sum_j w_j left_j' right_j, of reduced rows."""
        return np.asarray(((left * self.weights[..., None, None, :]) @ right.mT).sum(-3))

    def at(self, relative: Array) -> "NestedAt":
        return NestedAt(self, relative)


class _Level(NamedTuple):
    """One above the clusters."""

    homes: Grouping
    ratio: Array  # (1, 1) t
    image: Array  # u, as one column of reduced rows
    damping: Array  # (1, units) d

    def shared(self, left: Array, right: Array) -> Array:
        """Each unit's left'right, as (columns, units)."""
        return self.homes.sums((left * right).sum(-3))


class NestedAt:
    def __init__(self, nested: Nested, relative: Array) -> None:
        size, roots = len(nested.places), nested.roots
        self._nested, self._own, self._ones = nested, relative[..., :size, :size], roots[:, :1]
        covariances = np.einsum("...adj,bdj->...abj", self._own[..., None, :, :] @ roots, roots)
        self._inverse, log_determinants = _inverted(covariances + np.eye(size)[..., None])
        self.log_determinant = np.vecdot(nested.weights, log_determinants)  # sum_k w_k log |V|
        self._levels: list[_Level] = []
        for k, homes in enumerate(nested.homes, size):
            ratio, image = relative[..., k, k, None, None], self._times(self._ones)
            growth = 1 + ratio * homes.sums((self._ones * image).sum(-3))
            self._levels.append(_Level(homes, ratio, image, 1 / growth))
            self.log_determinant += np.vecdot(nested.weights[..., homes.first_rows], np.log(growth[..., 0, :]))
        # sum_k w_k [X y]'P [X y]. The weights go in with the small inverses, which saves a pass over the projections.
        self.gram = nested.rest.copy()
        for a, own in enumerate(nested.projections):
            weighted = self._inverse[..., a, :, :] * nested.weights[..., None, :]
            self.gram += np.einsum("...bj,bkj->...kj", weighted, nested.projections) @ own.T.copy()
        for level in self._levels:
            shared = level.shared(level.image, nested.projections)
            weights = nested.weights[..., None, level.homes.first_rows]
            self.gram -= (shared * (weights * level.ratio * level.damping)) @ shared.mT

    def _times(self, values: Array, levels: int | None = None) -> Array:
        """P times reduced rows, where P has only so many `levels` above the clusters."""
        solved = np.einsum("...abj,...bkj->...akj", self._inverse, values)
        for level in self._levels[:levels]:
            taken = level.homes.spread(level.ratio * level.damping * level.shared(level.image, values))
            solved -= level.image * taken[..., None, :, :]
        return np.asarray(solved)

    def _pulls(self, values: Array) -> Array:
        """The clusters' Z' times reduced rows."""
        return np.asarray(np.einsum("abj,...akj->...bkj", self._nested.roots, values))

    def _moved(self, column: Array, levels: int | None = None) -> Array:
        """Each K_a times one column of reduced rows, as the columns of the answer."""
        own = np.einsum("pbc,...cj->...bpj", basis_of(len(self._ones), 0), self._pulls(column)[..., 0, :])
        sums = (each.homes.spread(each.shared(self._ones, column)) for each in self._levels[:levels])
        above = (self._ones * each[..., None, :, :] for each in sums)
        return np.concatenate([np.einsum("abj,...bpj->...apj", self._nested.roots, own), *above], axis=-2)

    def _by_top_unit(self, values: Array) -> Array:
        return self._levels[-1].homes.sums(values) if self._levels else values

    def _residuals(self, contrast: Array) -> Array:
        """P r"""
        return self._times(contrast[..., None, None, :] @ self._nested.projections)

    def derivatives(self, contrast: Array) -> Derivatives:
        nested, residuals = self._nested, self._residuals(contrast)
        moved, (traces, double_traces) = self._moved(residuals), self._traces()
        solved = self._times(moved)
        return Derivatives(
            traces=self._by_top_unit(traces),
            squares=self._by_top_unit((residuals * moved).sum(-3)),
            double_traces=lambda: double_traces,
            double_squares=nested.summed(solved, moved),
            shifts=nested.summed(solved, nested.projections),
        )

    def _traces(self) -> tuple[Array, Array]:
        """Each cluster's part of tr(P K_a), and the sums of tr(P K_a P K_b), level by level.

        With g = t d and v_a = K_a u, a level lowers the first by g u'v_a, and the second by
        2 g v_a'P v_b - g^2 u'v_a u'v_b. Its own parameter has A d, and with the others d^2 u'v_a.
        """
        nested, basis = self._nested, basis_of(len(self._ones), 0)
        information = self._pulls(self._times(nested.roots, 0))
        turned = np.einsum("pab,...bcj->...acpj", basis, information)
        traces = np.einsum("...aapj->...pj", turned)
        pairs = (*turned.shape[:-4], len(self._ones) ** 2, *turned.shape[-2:])
        double = nested.summed(turned.reshape(pairs), turned.swapaxes(-4, -3).reshape(pairs))
        for k, level in enumerate(self._levels):
            homes, image, moved = level.homes, level.image, self._moved(level.image, k)
            gain, weights = level.ratio * level.damping, nested.weights[..., None, homes.first_rows]
            own, along = (self._ones * image).sum(-3), (image * moved).sum(-3)
            shared, precision = homes.sums(along), homes.sums(own) * level.damping
            double += (shared * weights * gain**2) @ shared.mT
            double -= 2 * nested.summed(moved * homes.spread(gain)[..., None, :, :], self._times(moved, k))
            edge = shared @ (weights * level.damping**2).mT
            double = np.block([[double, edge], [edge.mT, precision**2 @ weights.mT]])
            traces = np.concatenate([traces - homes.spread(gain) * along, homes.spread(level.damping) * own], axis=-2)
        return traces, double

    def absorbed(self, inverse_root: Array) -> Array:
        """tr(G^-1 X'P K_a P X) for unweighted units, from L^-1 where LL' = G = X'PX."""
        columns = self._times(inverse_root @ self._nested.projections[:, :-1])
        pulls = self._pulls(columns)
        own = np.einsum("pab,ab->p", basis_of(len(pulls), 0), np.einsum("akj,bkj->ab", pulls, pulls))
        return np.append(own, [(level.shared(self._ones, columns) ** 2).sum() for level in self._levels])

    def effects(self, contrast: Array) -> list[tuple[Array, Array]]:
        """By term, the predicted T Z'P r as (units, effects), and their covariances T - T Z'PZ T over s2."""
        if not len(own := self._own):
            return []
        residuals, information = self._residuals(contrast), self._pulls(self._times(self._nested.roots, 0))
        covariances = own - own @ information.transpose(2, 0, 1) @ own
        for level in self._levels:
            reach = self._pulls(level.image)[:, 0].T @ own
            gain = level.homes.spread(level.ratio * level.damping)[0]
            covariances += gain[:, None, None] * reach[:, :, None] * reach[:, None]
        found = [(self._pulls(residuals)[:, 0].T @ own, covariances)]
        for k, level in enumerate(self._levels):
            variances = level.ratio * level.damping
            for above in self._levels[k + 1 :]:
                gain = level.homes.within(above.homes).spread(above.ratio * above.damping)
                variances = variances + gain * (level.ratio * level.shared(self._ones, above.image)) ** 2
            found.append((level.ratio * level.shared(self._ones, residuals).T, variances.T[..., None]))
        return found


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of many small positive definite matrices, which lie along the last axis.

    The sweep operator (Goodnight, 1979) runs on all of them at once, where LAPACK would be called once a matrix.
    They are symmetric, so it does not matter that bringing their axes to the front transposes them.
    """
    swept, log_determinants = matrices.swapaxes(0, -2).copy(), np.zeros(matrices.shape[-1])
    for k in range(len(swept)):
        pivot, row = swept[k, k].copy(), swept[k] / swept[k, k]
        swept -= swept[:, k, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
        log_determinants = log_determinants + np.log(pivot)
    return -swept.swapaxes(0, -2), log_determinants

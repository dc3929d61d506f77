"""The search for T.

With b and s2 profiled out, the deviance is D = N log S + sum_k w_k log |V|, where S = sum_k w_k r'P r. The restricted
one adds log |X'PX| (Harville, 1977). Newton's method runs on the symmetric square root of T. Every T is then valid, and
one on the boundary (a variance of zero, or a correlation of one) is an ordinary minimum.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpotrs, dtrtri

from miknock_core.base.arrays import Array
from miknock_core.models.linear.crossed import Crossed, CrossedAt
from miknock_core.models.linear.nested import Nested, NestedAt
from miknock_core.models.moments import PerSet

EXACT = 1e-12  # a residual variance, in units of the outcome's variance, that counts as none
LARGEST_RATIO = 1e10
GRIDS = ((0.003, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e4, 1e6), (0.01, 0.2, 4.0, 100.0))  # for one axis, and two
MAX_STEPS, MANY_CROSSED = 200, 200
SETTLED = 1e-6  # a fall in the deviance that needs no further step after its own
NEAR_ZERO = 0.03  # of a root
ZERO = 1e-8  # an eigenvalue of T, against 1 or the largest, that lies on the boundary


@dataclass(frozen=True)
class Profile:
    """The best coefficients and level-1 variance at one T, or at one for each set of weights."""

    root: Array
    whitened: NestedAt | CrossedAt
    beta: Array
    factor: Array  # Cholesky factor of X'PX
    level1: PerSet
    deviance: PerSet

    @property
    def relative(self) -> Array:
        return self.root @ self.root

    @property
    def contrast(self) -> Array:
        return np.concatenate([-self.beta, np.ones_like(self.beta[..., :1])], axis=-1)

    @property
    def exact(self) -> PerSet:
        """No residual is left at level 1."""
        return (self.level1 <= EXACT) | (self.root.max((-2, -1), initial=0) ** 2 >= LARGEST_RATIO)

    def solve(self, right: Array) -> Array:
        return _solved(self.factor, right)


def _solved(factor: Array, right: Array) -> Array:
    if factor.ndim > 2:
        return np.array([_solved(*own) for own in zip(factor, right, strict=True)])
    return np.asarray(dpotrs(factor.T, right)[0])


def coordinates(basis: Array, matrices: Array) -> Array:
    """The t_a of symmetric matrices, on the last axis."""
    return np.asarray(np.einsum("...ab,pab->...p", matrices, basis) / basis.sum((1, 2)))


def root_of(relative: Array, largest: float = math.inf) -> Array:
    """The symmetric one, with its eigenvalues held to the `largest`."""
    values, vectors = np.linalg.eigh(relative)
    return np.asarray((vectors * np.sqrt(values.clip(0)).clip(max=largest)[..., None, :]) @ vectors.mT)


def positive(root: Array, least: float = 0.0) -> Array:
    """The root of the same T without negative eigenvalues. Those of T below `least` become zero."""
    values, vectors = np.linalg.eigh(root)
    return np.asarray((vectors * np.where(values**2 < least, 0.0, np.abs(values))[..., None, :]) @ vectors.mT)


@dataclass(frozen=True)
class Deviance:
    structure: Nested | Crossed
    restricted: bool = False  # the structure's `rows` are then the residual degrees of freedom

    def at(self, root: Array) -> Profile:
        whitened, rows = self.structure.at(root @ root), self.structure.rows
        gram = whitened.gram
        factor = np.linalg.cholesky(gram[..., :-1, :-1])
        beta = _solved(factor, gram[..., -1, :-1])
        level1 = np.maximum((gram[..., -1, -1] - np.vecdot(gram[..., -1, :-1], beta)) / rows, 1e-100)
        deviance = rows * np.log(level1) + whitened.log_determinant
        deviance += 2 * np.log(factor.diagonal()).sum() if self.restricted else 0.0
        return Profile(root, whitened, beta, factor, level1, deviance)

    def _slopes(self, at: Profile) -> tuple[Array, Array, Array]:
        """The gradient (a column) and Hessian of D by the coordinates of the root, and the slopes of b by the t_a.

        By the t_a, with the sums of `Derivatives` and g_a its shifts:
            S_a = -r'P K_a P r                D_a  = N S_a / S + tr(P K_a)
            b_a = -(X'PX)^-1 g_a               S_ab = 2 (r'P K_a P K_b P r + g_a' b_b)
            D_ab = N (S_ab / S - S_a S_b / S^2) - tr(P K_a P K_b)
        The restricted deviance takes half of N S_ab / S for that last trace, which is its average information
        (Gilmour, Thompson and Cullis, 1995). So does that of many crossed units, where the two are close and the trace
        is most of the work. A change dL of the root L changes T by L dL + dL L + dL dL.
        """
        structure, parts = self.structure, at.whitened.derivatives(at.contrast)
        weights, basis, shifts = structure.top_weights[..., None], structure.basis, parts.shifts[..., :-1]
        level1, rows = (np.asarray(each)[..., None, None] for each in (at.level1, structure.rows))
        squares, drifts = parts.squares @ weights / level1, -at.solve(shifts.mT)
        gradient, second = parts.traces @ weights - squares, (parts.double_squares + shifts @ drifts) / level1
        hessian = 2 * second - squares * squares.mT / rows
        many = isinstance(structure, Crossed) and structure.layout.others.count >= MANY_CROSSED
        hessian -= second if self.restricted or many else parts.double_traces()
        if self.restricted:
            gradient -= at.whitened.absorbed(dtrtri(at.factor, lower=1)[0])[:, None]
        root = at.root[..., None, :, :]
        chain, products = coordinates(basis, root @ basis + basis @ root), coordinates(basis, basis[:, None] @ basis)
        bend = np.vecdot(products, gradient.mT[..., None, :])
        return chain @ gradient, chain @ hessian @ chain.mT + 2 * bend, drifts

    def _step(self, at: Profile) -> tuple[Array, PerSet, Array]:
        """Newton's step in the root, twice the fall that it promises, and the slopes of b by the t_a.

        Zero is a stationary point whatever the data. So where the deviance curves down, the step has a least length.
        """
        gradient, hessian, drifts = self._slopes(at)
        curvatures, directions = np.linalg.eigh(hessian)
        along, flat = (gradient * directions).sum(-2), 1e-13 * np.abs(curvatures).max(-1, keepdims=True) + 1e-300
        lengths = -along / np.maximum(np.abs(curvatures), flat)
        down = curvatures < -1e4 * flat
        lengths[down] = np.copysign(np.maximum(np.abs(lengths[down]), (-curvatures[down]) ** -0.5), lengths[down])
        longest = 1 + np.abs(at.root).max((-2, -1))
        lengths *= (longest / np.maximum(np.abs(lengths).max(-1), longest))[..., None]
        promised = -np.vecdot(along + down * curvatures * lengths, lengths)
        return np.einsum("...pq,...q,pab->...ab", directions, lengths, self.structure.basis), promised, drifts

    def step(self, root: Array, tolerance: float) -> tuple[Array, Array, PerSet]:
        """The root and b after one Newton step, and whether that is the minimum. It takes many sets of weights at once.

        With K top units, a step that promises p leaves a relative error of about p / K in the variances, and one within
        the `tolerance` is the last. Following b along its tangent adds an error of the same order. Near the boundary it
        takes more to make plain whether the minimum lies on it.
        """
        at = self.at(root)
        if not root.size:
            return root, at.beta, np.full(root.shape[:-2], True)
        step, promised, drifts = self._step(at)
        inside = np.linalg.eigvalsh(root + step)[..., 0] > NEAR_ZERO
        last = promised < np.where(inside, tolerance * self.structure.top_weights.shape[-1], SETTLED)
        root = positive(root + step)
        change = coordinates(self.structure.basis, root @ root - at.relative)
        return root, at.beta + np.vecdot(drifts, change[..., None, :]), last & ~at.exact

    def descend(self, root: Array, settled: float = SETTLED) -> tuple[Profile, bool]:
        """The minimum nearest to `root`, and whether it was reached."""
        at = self.at(root)
        for _ in range(MAX_STEPS):
            if at.exact or not root.size:
                return at, True
            step, promised, _ = self._step(at)
            root = at.root + step
            if promised < settled:
                return self.at(positive(root, ZERO * max(np.abs(root).max(), 1.0) ** 0.5)), True
            for halvings in range(30):
                if (moved := self.at(positive(at.root + step / 2**halvings))).deviance < at.deviance:
                    break
            else:
                return at, bool(promised < 1e-2)  # rounding hides what is left to gain
            at = moved
        return at, False

    def _valleys(self) -> list[Array]:
        """The minima on a grid of the first variance against the others. Effects that differ by level make two."""
        if not (size := self.structure.basis.shape[1]):
            return [np.empty((0, 0))]
        grid = GRIDS[size > 1]
        roots = [
            np.diag(np.sqrt([first, *[rest] * (size - 1)])) for first, rest in product(grid, grid if size > 1 else [0])
        ]
        heights = np.reshape([self.at(root).deviance for root in roots], (len(grid), -1))
        around = np.pad(heights, 1, constant_values=np.inf)
        lowest = np.min([around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]], axis=0)
        return [roots[k] for k in np.flatnonzero(heights <= lowest)]

    def minimise(self, starts: list[Array]) -> tuple[Profile, bool]:
        """The lowest minimum. `starts` is left holding all that were found, for the next imputation."""
        minima = [self.descend(start) for start in starts or self._valleys()]
        starts[:] = {round(at.deviance, 2): at.root for at, _ in minima if not at.exact}.values()
        return min(minima, key=lambda found: found[0].deviance)

"""The group lasso that sets variables against their knockoffs."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.columns import add_scaled_row
from miknock_core.base.solvers.compiling import inlined, kernel
from miknock_core.base.solvers.group_lasso import capped, cross_validated

FOLDS = 5
ENTRY_LEVEL = 0.05  # at this p-value, groups of every width enter the lasso together
COLLINEAR = 1e-4  # a standardised column with less variance left than this is dropped from its group


def fold_layout(units: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """An order of the rows that keeps each unit (a cluster, or a row) together, and bounds of folds of whole units."""
    rank = rng.permutation(units.max() + 1)[units]
    order = np.argsort(rank, kind="stable")
    count = min(FOLDS, rank.max() + 1)
    return order, np.searchsorted(rank[order], np.arange(count + 1) * (rank.max() + 1) // count)


def fold_grams(design: Array, folds: Array, size: int) -> Array:
    """Each fold's share of the Gram matrix of the first `size` columns, once the later ones are regressed out."""
    grams = np.empty((len(folds) - 1, len(design), len(design)), np.float32)
    for gram, first, last in zip(grams, folds, folds[1:], strict=False):
        np.matmul(design[:, first:last], design[:, first:last].T, out=gram)
    grams /= design.shape[1]
    return regressed_out(grams, size)


def regressed_out(grams: Array, size: int) -> Array:
    """Write fold f's products as [[A_f, C_f'], [C_f, K_f]], the first `size` columns first. The slopes of the whole
    sample are B = (sum K_f)^-1 sum C_f, so by the Frisch-Waugh-Lovell theorem the residuals' products in fold f are
        A_f - B'C_f - C_f'B + B'K_f B  =  A_f - B'H_f - H_f'B,  with H_f = C_f - K_f B / 2.
    The last form takes one matrix product. With one fold it is A - C'B.
    """
    if size == grams.shape[1]:
        return grams
    kept = grams[:, size:].sum(0, dtype=float)
    slopes = (np.linalg.inv(kept[:, size:] + 1e-5 * np.eye(len(kept))) @ kept[:, :size]).astype(np.float32)
    if len(grams) == 1:
        explained = np.dot(grams[0, :size, size:], slopes)[None]  # with one column, matmul would not use BLAS
    else:
        crossed = grams[:, size:, :size] - grams[:, size:, size:] @ slopes / 2
        both = np.broadcast_to(slopes, crossed.shape)
        explained = np.concatenate([both, crossed], 1).mT @ np.concatenate([crossed, both], 1)
    return np.subtract(grams[:, :size, :size], explained, out=explained)


@kernel
def orthonormalise(grams: Array, starts: Array) -> Array:
    """Make each group orthonormal in the sum of `grams`, by Gram-Schmidt in place.

    Returns its steps: column i takes in steps[i, k] times its group's k-th column, as that is before any scaling. Its
    own place holds its scale.
    """
    size, widest = grams.shape[1], 1
    for g in range(len(starts) - 1):
        widest = max(widest, starts[g + 1] - starts[g])
    steps, scales = np.zeros((size, widest), np.float32), np.zeros(size, np.float32)
    for g in range(len(starts) - 1):
        first = starts[g]
        for i in range(first, starts[g + 1]):
            for j in range(first, i):
                steps[i, j - first] = -_total(grams, j, i) * scales[j] * scales[j]
            for f in range(len(grams) if i > first else 0):
                _take_in(grams[f], steps[i], first, i)
            variance = _total(grams, i, i)
            steps[i, i - first] = scales[i] = 1 / np.sqrt(variance) if variance > COLLINEAR else 0.0
    for i in range(size):
        for f in range(len(grams)):
            row, scale = grams[f, i], scales[i]
            for k in range(size):
                row[k] *= scale * scales[k]
    return steps


@inlined
def _take_in(gram: Array, steps: Array, first: int, i: int) -> None:
    """Add the steps' multiples of the columns from `first` to column i."""
    own = np.uint64(i)
    for j in range(first, i):
        add_scaled_row(gram[own], steps[j - first], gram, j)
    for j in range(first, i):
        gram[own, own] += steps[j - first] * gram[own, j]
    for k in range(len(gram)):
        gram[k, own] = gram[own, k]


@inlined
def _total(grams: Array, i: int, j: int) -> float:
    total = 0.0
    for f in range(len(grams)):
        total += grams[f, i, j]
    return total


@dataclass(frozen=True)
class Comparison:
    """Row 0 of `coefficients` is the originals and row 1 the knockoffs, in each group's orthonormal basis."""

    coefficients: Array
    steps: Array  # that made it, from `orthonormalise`
    starts: Array
    owners: Array  # each column's group
    error: float  # cross-validated, as a share of the outcome's variance
    similarity: Array
    converged: bool

    def norms(self) -> Array:
        """||b|| and ||b knockoff||, in residual standard deviations. No choice of reference level changes them."""
        squares = [np.bincount(self.owners, b**2, len(self.starts) - 1) for b in self.coefficients]
        return np.asarray(np.sqrt(squares) / np.sqrt(max(self.error, 1e-6)))

    def largest_level_difference(self, scale: Array) -> Array:
        """W = |b| - |b knockoff| at the level where that is largest in size; `scale` leads back to 0/1 dummies."""
        size, owners = len(scale), self.owners
        places = np.tile(np.arange(size) - self.starts[owners], 2)
        b = self.coefficients.ravel() * self.steps[np.arange(2 * size), places]
        for place in range(places.max(initial=0), 0, -1):  # back to the columns as they were given
            rows = np.flatnonzero(places == place)
            b[rows[:, None] + np.arange(-place, 0)] += b[rows, None] * self.steps[rows, :place]
        original, knockoff = np.abs(b).reshape(2, size) / scale
        difference, w = original - knockoff, np.zeros(len(self.starts) - 1)
        ascending = np.argsort(np.abs(difference))
        w[owners[ascending]] = difference[ascending]  # the last assignment to a variable stands
        return w


class Tuning:
    """How a lasso departs from the published one. It must not depend on which of a pair is the original.

    With `emphasis` k_i on its orthonormal columns and scores z_i, a group enters once sum (k_i z_i)^2 passes its own
    critical value. That sum is taken as a scaled chi-square with (sum k_i^2)^2 / sum k_i^4 degrees of freedom
    (Satterthwaite, 1946). The penalty is at most `entry` standard errors, on so many effective `rows`.
    """

    def __init__(self, emphasis: Array, starts: Array, entry: float, rows: float) -> None:
        widths, self.entry, self.rows = np.diff(starts), entry, rows
        owners = np.repeat(np.arange(len(widths)), widths)
        squares = np.bincount(owners, emphasis**2)[owners]
        freedom = squares**2 / np.bincount(owners, emphasis**4)[owners]
        weights = emphasis / np.sqrt(squares * chdtri(freedom, ENTRY_LEVEL) / freedom / chdtri(1, ENTRY_LEVEL))
        stretch = np.tile(weights * np.sqrt(widths[owners]), 2).astype(np.float32)  # undoes the solver's own weights
        self.gram_factors = np.outer(*[np.append(stretch, np.float32(1))] * 2) if (widths > 1).any() else None
        self.coefficient_factors = stretch * np.tile(weights, 2)  # to the scale of that test


def compare(design: Array, starts: Array, folds: Array, rng: np.random.Generator) -> Comparison:
    """`design` holds the originals, their knockoffs, the outcome, and then any unpenalised columns."""
    return compare_grams(fold_grams(design, folds, 2 * int(starts[-1]) + 1), starts, rng)


def compare_grams(grams: Array, starts: Array, rng: np.random.Generator, tuning: Tuning | None = None) -> Comparison:
    """From `fold_grams`, which are overwritten. With a `tuning` the penalty needs no folds, and there is one."""
    size, count, widths = int(starts[-1]), len(starts) - 1, starts[1:] - starts[:-1]
    with_outcome = np.concatenate([starts, size + starts[1:], [2 * size + 1]])
    steps, groups = orthonormalise(grams, with_outcome), with_outcome[:-1]
    # Coordinate descent favours whichever comes first, so a coin decides that within each pair.
    order, swapped = rng.permutation(count).repeat(2), rng.random(count) < 0.5
    order[np.arange(0, 2 * count, 2) + ~swapped] += count
    owners, squares = np.arange(count).repeat(widths), grams.diagonal(0, 1, 2)
    apart = (squares[:, :size] + squares[:, size:-1]) / 2 - grams.diagonal(size, 1, 2)[:, :size]
    similarity = 1 - np.bincount(owners, apart.sum(0), count) / np.maximum(widths, 1)
    b, error, converged = (
        cross_validated(grams, groups, order) if tuning is None else _tuned(grams, groups, order, tuning)
    )
    return Comparison(b.reshape(2, size), steps, starts, owners, error, similarity, converged)


def _tuned(grams: Array, groups: Array, order: Array, tuning: Tuning) -> tuple[Array, float, bool]:
    gram = grams[0] if tuning.gram_factors is None else grams[0] * tuning.gram_factors
    b, error, converged = capped(gram, groups, order, tuning.entry, tuning.rows)
    return b * tuning.coefficient_factors, error, converged

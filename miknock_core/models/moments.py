"""Sufficient statistics of the linear model, and the columns that they show to be redundant."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from miknock_core.base.arrays import Array, column_blocks, gram_of
from miknock_core.design.grouping import Grouping, constant_level

ALIASED = 1e-10  # the share of its sum of squares that a column must keep, given the columns before it
NEGLIGIBLE = 1e-24  # a mean square that is rounding error, on the standardised scale

PerSet: TypeAlias = Any  # a number, or an array with one for each of several sets of weights


@dataclass(frozen=True)
class Moments:
    """Weighted moments of the columns, the outcome last. A one-level model has no clusters: all is `within`."""

    within: Array  # (columns, columns) Gram matrix of the deviations from the cluster means
    means: Array  # (clusters, columns)
    sizes: Array  # (clusters,)
    weights: Array  # (clusters,)
    rows: PerSet  # the sum of the weights over rows
    # For each column with a random slope, every cluster's own row of `within`: (clusters, columns), unweighted.
    products: dict[int, Array] = field(default_factory=dict)

    def of(self, columns: list[int]) -> "Moments":
        """The moments of these columns and the outcome."""
        keep = np.array([*columns, -1])
        products = {columns.index(c): sums[:, keep] for c, sums in self.products.items() if c in columns}
        return Moments(self.within[keep][:, keep], self.means[:, keep], self.sizes, self.weights, self.rows, products)

    @property
    def total(self) -> Array:
        """The Gram matrix of the columns themselves."""
        scaled = self.means * np.sqrt(self.weights * self.sizes)[:, None]
        return self.within + scaled.T @ scaled


def take_out_means(matrix: Array, clusters: Grouping | None, row_weights: Array) -> Array:
    """In place. Returns the weighted cluster means as (clusters, columns)."""
    if clusters is None:
        return np.empty((0, len(matrix)))
    means, weights = np.empty((len(matrix), clusters.count)), None if (row_weights == 1).all() else row_weights
    for block in column_blocks(matrix):
        means[block] = clusters.means(matrix[block], weights)
        matrix[block] -= clusters.spread(means[block].astype(matrix.dtype))
    return np.ascontiguousarray(means.T)


def moments_of(
    matrix: Array, clusters: Grouping | None, row_weights: Array, unit_weights: Array, slopes: Sequence[int] = ()
) -> Moments:
    """Overwrites `matrix`. Without clusters the units are the rows. The columns at `slopes` have a random slope."""
    means, units = take_out_means(matrix, clusters, row_weights), clusters or Grouping.of_rows(len(row_weights))
    products = {c: units.sums(matrix * (matrix[c] * row_weights)).T for c in slopes}
    if ((weights := row_weights * units.spread(unit_weights)) != 1).any():
        matrix *= np.sqrt(weights).astype(matrix.dtype)
    sizes, own = units.sums(row_weights)[: len(means)], unit_weights[: len(means)]
    return Moments(gram_of(matrix, exact=True), means, sizes, own, float(weights.sum()), products)


def column_levels(moments: list[Moments], homes: Sequence[Grouping]) -> Array:
    """In how many groupings each column is constant, in every imputation. The `homes` group the clusters."""
    constant = np.all([np.diag(m.within) <= NEGLIGIBLE * m.rows for m in moments], axis=0) & bool(len(moments[0].sizes))
    levels = constant.astype(int)
    for above in homes:
        first = above.spread(above.first_rows)
        constant &= np.all([((m.means - m.means[first]) ** 2).mean(0) <= NEGLIGIBLE for m in moments], axis=0)
        levels += constant
    return levels


def crossed_levels(levels: Array, matrices: Iterable[Array], groupings: Sequence[Grouping]) -> Array:
    """The `column_levels` with a crossed grouping, from each imputation's (columns, rows)."""
    first = groupings[1].spread(groupings[1].first_rows)
    constant = np.all([((matrix - matrix[:, first]) ** 2).mean(1) <= NEGLIGIBLE for matrix in matrices], axis=0)
    return np.where(constant, np.where(levels, constant_level(groupings), 2), levels)


def independent_columns(grams: Array, rows: int) -> Array:
    """Which columns the earlier ones do not determine in any of the Gram matrices (imputations, columns, columns).

    The square of a Cholesky factor's j-th diagonal entry is the residual sum of squares of column j on those before it.
    """
    floor = np.maximum(ALIASED * np.diagonal(grams, axis1=1, axis2=2), NEGLIGIBLE * rows)
    try:
        if (np.diagonal(np.linalg.cholesky(grams), axis1=1, axis2=2) ** 2 > floor).all():
            return np.ones(grams.shape[1], bool)
    except np.linalg.LinAlgError:
        pass  # some column is redundant: the slower factorisation below finds it
    factor, keep = np.zeros_like(grams), np.zeros(grams.shape[1], bool)
    for j in range(len(keep)):
        rest = grams[:, j:, j] - (factor[:, j:, :j] @ factor[:, j, :j, None])[..., 0]
        keep[j] = (rest[:, 0] > floor[:, j]).all()
        if keep[j]:
            factor[:, j:, j] = rest / np.sqrt(rest[:, :1])
    return keep

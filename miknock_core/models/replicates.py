"""The linear model's cross-products under each replicate's weights.

A replicate multiplies unit j's weight by f_j, which leaves the clusters' means and sizes as they are. Their Gram matrix
within becomes W_r = sum_j f_j W_j = W + sum_j (f_j - 1) W_j.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.models.moments import take_out_means
from miknock_core.models.sample import EstimationRows

GRAM_CELLS = 1_000_000  # of the clusters' Gram matrices that are held at a time


@dataclass(frozen=True)
class ReplicateGrams:
    triangles: Array  # (replicates, cells) the upper triangle of each W_r
    places: Array  # (columns, columns) among those cells

    def of(self, columns: list[int]) -> "ReplicateGrams":
        """Those of these columns and the outcome."""
        return replace(self, places=self.places[np.ix_([*columns, -1], [*columns, -1])])

    def within(self, replicates: Array | int) -> Array:
        """The W_r of one replicate, or of several."""
        return np.asarray(self.triangles[replicates].take(self.places, axis=-1))


def replicate_grams(matrix: Array, sample: EstimationRows) -> ReplicateGrams:
    """By whichever sum is the cheapest. Overwrites `matrix`, the columns and the outcome."""
    assert sample.replicates is not None
    take_out_means(matrix, sample.clusters, sample.row_weights)
    matrix *= np.sqrt(sample.weights)
    replicates, width = sample.to_units(sample.replicates), len(matrix)
    upper, places = np.triu_indices(width), np.empty((width, width), np.intp)
    cells = np.ravel_multi_index(upper, places.shape)
    places[upper] = places[upper[::-1]] = np.arange(len(cells))
    changed = (replicates < 1 - 1e-12) | (replicates > 1 + 1e-12)
    if changed.mean() < 0.1:
        grams = _from_changes(matrix, sample, replicates, changed)
    elif sample.random:
        return ReplicateGrams(_from_clusters(matrix, sample, replicates, cells), places)
    else:
        grams = (_from_rows(matrix, factors) for factors in replicates)
    triangles = np.fromiter((gram.take(cells) for gram in grams), np.dtype((float, len(cells))), len(replicates))
    return ReplicateGrams(triangles, places)


def _from_changes(deviations: Array, sample: EstimationRows, replicates: Array, changed: Array) -> Iterator[Array]:
    """A jackknife replicate touches one zone."""
    whole = deviations @ deviations.T
    for factors, units in zip(replicates, changed, strict=True):
        rows = sample.units.spread(units)
        block = deviations[:, rows]
        yield whole + (block * sample.units.spread(factors - 1)[rows]) @ block.T


def _from_clusters(deviations: Array, sample: EstimationRows, replicates: Array, cells: Array) -> Array:
    """One pass over the rows gives every W_j, and one product weights their `cells` for all replicates."""
    bounds, step = np.append(sample.units.first_rows, sample.rows), max(GRAM_CELLS // len(deviations) ** 2, 1)
    triangles = np.zeros((len(replicates), len(cells)))
    for start in range(0, sample.units.count, step):
        edges = bounds[start : start + step + 1]
        rows = np.ascontiguousarray(deviations[:, edges[0] : edges[-1]].T)
        blocks = (rows[first:last] for first, last in pairwise((edges - edges[0]).tolist()))
        triangles += replicates[:, start : start + step] @ np.array([(block.T @ block).take(cells) for block in blocks])
    return triangles


def _from_rows(columns: Array, factors: Array) -> Array:
    """In blocks of rows that stay in the processor's cache."""
    step, roots = max(GRAM_CELLS // (8 * len(columns)), 256), np.sqrt(np.maximum(factors, 0))
    blocks = (columns[:, start : start + step] * roots[start : start + step] for start in range(0, len(roots), step))
    below = factors < 0  # as a few of the ACS's are
    return sum((block @ block.T for block in blocks), (columns[:, below] * factors[below]) @ columns[:, below].T)

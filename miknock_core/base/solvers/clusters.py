"""Sums within clusters, on (columns, rows) arrays."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.compiling import kernel

LARGEST_SHRINKAGE = 30.0


@kernel
def others_means(z: Array, clusters: Array, sizes: Array, out: Array) -> None:
    """For each row, what the cluster's other rows say about its random intercept in each column, standardised.

    That is their mean, shrunk the more the fewer they are and the less the column varies between clusters.
    """
    rows, count = z.shape[1], len(sizes)
    total, factors = np.empty(count), np.empty(count)
    parts = np.empty((count, 4))  # four sums in turn do not wait for each other
    for j in range(len(z)):
        for c in range(count):
            parts[c, 0] = parts[c, 1] = parts[c, 2] = parts[c, 3] = 0
        for i in range(rows):
            parts[np.uint64(clusters[i]), i & 3] += z[j, i]
        mean, squares, between = 0.0, 0.0, 0.0
        for c in range(count):
            total[c] = parts[c, 0] + parts[c, 1] + parts[c, 2] + parts[c, 3]
            mean += total[c] / rows
        for i in range(rows):
            squares += (z[j, i] - mean) ** 2
        for c in range(count):
            total[c] -= mean * sizes[c]
            between += total[c] ** 2 / sizes[c]
        level1 = max(squares - between, 0.0) / max(rows - count, 1)
        level2 = max((between - (count - 1) * level1) / rows, level1 / LARGEST_SHRINKAGE, 1e-12)
        for c in range(count):
            factors[c] = 1 / (sizes[c] - 1 + level1 / level2) if sizes[c] > 1 else 0.0
        squares = 1e-12
        for i in range(rows):
            own = np.uint64(clusters[i])
            out[j, i] = (total[own] - (z[j, i] - mean)) * factors[own]
        for i in range(rows):
            squares += out[j, i] ** 2
        scale = np.float32(np.sqrt(rows / squares))
        for i in range(rows):
            out[j, i] *= scale


@kernel
def centre(z: Array, intercepts: Array, owners: Array) -> None:
    """Regress column j on intercepts[owners[j]], in place. Where that is zero, the cell is left out and set to zero."""
    for j in range(len(z)):
        row, intercept = z[j], intercepts[owners[j]]
        total, weight = 0.0, 1e-30
        for i in range(len(row)):
            total += intercept[i] * row[i]
            weight += intercept[i] * intercept[i]
        mean = np.float32(total / weight)
        for i in range(len(row)):
            row[i] = (row[i] - mean * intercept[i]) * np.float32(intercept[i] != 0)


@kernel
def take_out_predicted_means(z: Array, missing: Array, clusters: Array, count: int) -> None:
    """Of each cluster's observed cells, shrunk by their reliability in a one-way analysis of variance. In place."""
    sums, counts, means = np.empty(count), np.empty(count), np.empty(count, np.float32)
    for j in range(len(z)):
        row, gaps, squares = z[j], missing[j], 0.0
        for c in range(count):
            sums[c] = counts[c] = 0
        for i in range(len(row)):
            own, seen = np.uint64(clusters[i]), 1.0 - gaps[i]
            sums[own] += seen * row[i]
            counts[own] += seen
            squares += seen * row[i] * row[i]
        cells, units, between = 0.0, 0, 0.0
        for c in range(count):
            cells += counts[c]
            units += counts[c] > 0
            between += sums[c] ** 2 / max(counts[c], 1.0)
        level1 = max(squares - between, 0.0) / max(cells - units, 1.0) + 1e-9
        level2 = max(between - units * level1, 0.0) / max(cells, 1.0)
        for c in range(count):
            means[c] = sums[c] * level2 / (counts[c] * level2 + level1)
        for i in range(len(row)):
            row[i] -= means[np.uint64(clusters[i])]

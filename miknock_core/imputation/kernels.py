"""The imputers' steps, a few at a call. Each call hands the interpreter's lock to another worker and waits for it."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.cholesky import ridge_root, solve, solve_upper
from miknock_core.base.solvers.columns import BLOCK, add_products, combine
from miknock_core.base.solvers.compiling import inlined, kernel


@kernel
def rows_of(z: Array, rows: Array) -> Array:
    """z[:, rows].T, in which order its Gram matrix is the quicker to make."""
    out = np.empty((len(rows), len(z)), z.dtype)
    for i in range(len(rows)):
        for j in range(len(z)):
            out[i, j] = z[j, np.uint64(rows[i])]
    return out


@inlined
def observed_target(values: Array, centre: float, scale: float, missing: Array) -> Array:
    """Standardised, and zero in the gaps."""
    target = np.empty(len(values), np.float32)
    for i in range(len(values)):
        target[i] = (values[i] - centre) / scale
    for row in missing:
        target[row] = 0
    return target


@inlined
def observed_squares(z: Array, columns: Array, slopes: Array, target: Array, missing: Array) -> float:
    """The residual sum of squares of the observed rows."""
    fitted, total = np.empty(len(target), np.float32), 0.0
    combine(z, columns, slopes, np.int64(0), fitted)
    for row in missing:
        fitted[row] = 0
    for i in range(len(target)):
        total += (target[i] - fitted[i]) ** 2
    return total


@kernel
def observed_fit(
    z: Array,
    gram: Array,
    left_out: Array,
    columns: Array,
    ridge: Array,
    values: Array,
    centre: float,
    scale: float,
    missing: Array,
) -> tuple[Array, Array, float]:
    """The ridge fit without the rows whose Gram matrix is `left_out`: its root, slopes and residual sum of squares."""
    target, size = observed_target(values, centre, scale, missing), len(left_out)
    observed, slopes = np.empty((size, size)), np.zeros(len(columns))
    for i in range(size):
        for j in range(np.uint64(i + 1)):
            observed[i, j] = gram[i, j] - left_out[i, j]
    root = ridge_root(observed, columns, ridge)
    for start in range(0, len(target), BLOCK):
        add_products(z, columns, target[start : start + BLOCK], start, slopes)
    solve(root, slopes)
    return root, slopes, observed_squares(z, columns, slopes, target, missing)


@kernel
def slopes_drawn(root: Array, mean: Array, sd: float, normals: Array) -> Array:
    """Overwrites the standard `normals`."""
    solve_upper(root, normals)
    for j in range(len(mean)):
        normals[j] = mean[j] + sd * normals[j]
    return normals


@kernel
def bootstrap_classes(
    values: Array, levels: Array, first: int, missing: Array, quantiles: Array, positions: Array
) -> tuple[Array, Array, Array]:
    """Each row's weight, which is zero in the gaps; its class, counted from `first`; and each class's weight."""
    weights, classes = np.empty(len(values), np.float32), np.empty(len(values), np.int32)
    for i in range(len(values)):
        weights[i] = quantiles[positions[i]]
    for row in missing:
        weights[row] = 0
    highest = 0
    for level in levels:
        highest = max(highest, level)
    places = np.empty(highest + 1, np.int32)
    for level in range(len(places)):
        places[level] = 0
    for place, level in enumerate(levels):
        places[level] = place
    counts = np.zeros((4, len(levels)))  # four sums in turn do not wait for each other
    for i in range(len(values)):
        own = places[np.uint32(values[i])]
        classes[i] = own + first
        counts[i & 3, np.uint32(own)] += weights[i]
    totals = np.empty(len(levels))
    for place in range(len(levels)):
        totals[place] = counts[0, place] + counts[1, place] + counts[2, place] + counts[3, place]
    return weights, classes, totals

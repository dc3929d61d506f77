"""Ridge systems on some columns of a Gram matrix."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.compiling import inlined, inner, kernel

ROUNDING = 3e-6  # the products were summed in float32; this much on the diagonal keeps collinear columns solvable


@kernel
def ridge_root(gram: Array, columns: Array, ridge: Array) -> Array:
    """Lower triangular L with L L' = gram[columns, columns] + diag(ridge)."""
    size = len(columns)
    block = np.empty((size, size))  # only the lower triangle is read
    for i in range(size):
        for j in range(np.uint64(i + 1)):
            block[i, j] = gram[columns[i], np.uint64(columns[j])]
        block[i, i] += ridge[i] + ROUNDING * block[i, i]
    return np.ascontiguousarray(np.linalg.cholesky(block))


@inlined
def solve_upper(root: Array, x: Array) -> None:
    """x = L'^-1 x. Numba has no triangular solver."""
    for i in range(len(x) - 1, -1, -1):
        x[i] = value = x[i] / root[i, i]
        for j in range(np.uint64(i)):
            x[j] -= value * root[i, j]


@inner
def solve(root: Array, x: Array) -> None:
    """x = (L L')^-1 x"""
    for i in range(len(x)):
        total = 0.0
        for j in range(np.uint64(i)):
            total += root[i, j] * x[j]
        x[i] = (x[i] - total) / root[i, i]
    solve_upper(root, x)

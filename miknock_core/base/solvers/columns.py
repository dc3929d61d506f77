"""Kernels on a design held as (columns, rows) float32, of which a regression uses some columns, named by index.

Working in place on chosen columns spares a copy of the design for each of a run's 30,000 regressions.
"""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.compiling import inlined, inner, kernel

BLOCK = 1024  # rows at a time: they stay in cache between passes, and float32 sums stay short


@inlined
def _four(j: int, count: int) -> tuple[int, int, int, int]:
    """Four columns at a time share their loads. Past the end the first stands in, which spares a loop for the rest."""
    return j, (j + 1) * (j + 1 < count), (j + 2) * (j + 2 < count), (j + 3) * (j + 3 < count)


@kernel
def combine(z: Array, columns: Array, slopes: Array, start: int | np.int64, out: Array) -> None:
    """out = slopes @ z[columns, start : start + len(out)]"""
    for i in range(len(out)):
        out[i] = 0
    for first in range(0, len(columns), 4):
        j, k, m, n = _four(first, len(columns))
        a, b, c, d = columns[j], columns[k], columns[m], columns[n]
        p, q = np.float32(slopes[j]), np.float32(slopes[k] * (k > j))
        r, s = np.float32(slopes[m] * (m > j)), np.float32(slopes[n] * (n > j))
        for i in range(len(out)):
            at = np.uint64(start + i)
            out[i] += p * z[a, at] + q * z[b, at] + r * z[c, at] + s * z[d, at]


@inner
def add_products(z: Array, columns: Array, vector: Array, start: int, out: Array) -> None:
    """out += z[columns, start : start + len(vector)] @ vector"""
    for first in range(0, len(columns), 4):
        j, k, m, n = _four(first, len(columns))
        a, b, c, d = columns[j], columns[k], columns[m], columns[n]
        p = q = r = s = np.float32(0)
        for i in range(len(vector)):
            at, x = np.uint64(start + i), vector[i]
            p, q, r, s = p + z[a, at] * x, q + z[b, at] * x, r + z[c, at] * x, s + z[d, at] * x
        out[j] += p
        out[k] += q * (k > j)
        out[m] += r * (m > j)
        out[n] += s * (n > j)


@kernel
def refresh_gram(z: Array, weights: Array, gram: Array, first: int, last: int, in_use: int) -> None:
    """Recompute the weighted products of columns first..last-1 with the first `in_use` columns."""
    columns, buffer = np.arange(in_use), np.empty(BLOCK, np.float32)
    gram[first:last, :in_use] = 0
    for start in range(0, z.shape[1], BLOCK):
        weight = weights[start : start + BLOCK]
        for j in range(first, last):
            column, weighted = z[j, start : start + BLOCK], buffer[: len(weight)]
            for i in range(len(weight)):
                weighted[i] = weight[i] * column[i]
            add_products(z, columns, weighted, start, gram[j])
    for j in range(first, last):
        for i in range(in_use):
            gram[i, j] = gram[j, i]


@kernel
def refresh_columns(z: Array, gram: Array, changed: Array, in_use: int) -> None:
    """As `refresh_gram`, without weights, for any columns. Reading z is the cost, so it is read once for two."""
    for j in changed:
        for i in range(in_use):
            gram[j, i] = 0
    for start in range(0, z.shape[1], BLOCK):
        for pair in range(0, len(changed), 2):
            u, v = changed[pair], changed[min(pair + 1, len(changed) - 1)]
            for j in range(0, in_use, 4):
                a, b, c, d = _four(j, in_use)
                xa = xb = xc = xd = ya = yb = yc = yd = np.float32(0)
                for i in range(min(z.shape[1] - start, BLOCK)):
                    at = np.uint64(start + i)
                    x, y, p, q, r, s = z[u, at], z[v, at], z[a, at], z[b, at], z[c, at], z[d, at]
                    xa, xb, xc, xd = xa + p * x, xb + q * x, xc + r * x, xd + s * x
                    ya, yb, yc, yd = ya + p * y, yb + q * y, yc + r * y, yd + s * y
                for k in range(min(in_use - j, 4)):
                    gram[u, j + k] += (xa, xb, xc, xd)[k]
                    gram[v, j + k] += (ya, yb, yc, yd)[k] * (v != u)
    for j in changed:
        for i in range(in_use):
            gram[i, j] = gram[j, i]


@inner
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inner
def add_scaled(out: Array, scale: float | np.float32, x: Array) -> None:
    for i in range(len(out)):
        out[i] += scale * x[i]


@inlined
def add_scaled_row(out: Array, scale: np.float32, matrix: Array, row: int) -> None:
    """`add_scaled` for the hottest loops, where making a view of the row would cost as much as the sum."""
    for i in range(len(out)):
        out[i] += scale * matrix[np.uint64(row), i]

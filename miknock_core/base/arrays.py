"""The type of every array, work on large ones in blocks, and what follows from a Gram matrix."""

from functools import reduce
from operator import iadd
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

BLOCK_CELLS, BLOCK_ROWS = 2_000_000, 4096


def column_blocks(columns: Array) -> list[slice]:
    """Slices of a (columns, rows) array, for work whose temporary arrays would otherwise each be as large as it."""
    step = max(BLOCK_CELLS // max(columns.shape[1], 1), 1)
    return [slice(start, start + step) for start in range(0, len(columns), step)]


def gram_of(z: Array, exact: bool = False) -> Array:
    """z @ z.T in float64, summed over blocks of rows.

    Products in float32 are twice as fast, but leave the matrix of collinear columns indefinite. `exact` ones do not.
    """
    starts = range(0, max(z.shape[1], 1), BLOCK_ROWS)
    parts = (z[:, start : start + BLOCK_ROWS].astype(float if exact else z.dtype, copy=False) for start in starts)
    return reduce(iadd, ((part @ part.T).astype(float, copy=False) for part in parts))


def orthonormal(columns: Array, weights: Array | float, least: float) -> Array:
    """A basis of the (columns, rows), without the directions whose weighted sum of squares is below `least`."""
    values, vectors = np.linalg.eigh(gram_of(columns * np.sqrt(weights, dtype=columns.dtype)))
    kept = values > least
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T.astype(columns.dtype) @ columns)

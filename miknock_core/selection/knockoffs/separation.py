"""The matrix S, which says how far each variable is from its Gaussian knockoff.

Both choices come from coordinate ascent that keeps the inverse of 2 Sigma - S up to date. Every iterate is a valid S.
"""

import numpy as np
from scipy.linalg.blas import dger

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.columns import add_scaled, dot
from miknock_core.base.solvers.compiling import kernel

MAX_SWEEPS, TOLERANCE = 50, 0.01
PANEL = 40  # blocks


def mvr_diagonal(correlation: Array) -> Array:
    """The diagonal S of minimum variance-based reconstructability (Spector and Janson, 2022)."""
    s = 0.5 / np.abs(np.linalg.inv(2 * correlation)).sum(1)  # feasible by diagonal dominance
    inverse = np.linalg.inv(2 * correlation - np.diag(s))
    for _ in range(MAX_SWEEPS):
        before = s.copy()
        _mvr_sweep(inverse, s)
        if np.abs(s / before - 1).max(initial=0) < TOLERANCE:
            break
    return s


@kernel
def _mvr_sweep(inverse: Array, s: Array) -> None:
    for j in range(len(s)):
        column = inverse[j].copy()
        norm = np.sqrt(dot(column, column))
        move = (1 - norm * s[j]) / (norm + column[j])
        s[j] += move
        for i in range(len(s)):
            add_scaled(inverse[i], column[i] * move / (1 - move * column[j]), column)


def maximum_entropy_blocks(precision: Array, starts: Array) -> Array:
    """The block-diagonal S that maximises det(S) det(2 Sigma - S). Recoding a block only recodes its part of S."""
    s, edges = np.zeros_like(precision), np.unique(starts).tolist()
    inverse = np.divide(precision, 2, dtype=float, order="C")
    _entropy_sweep(inverse, s, edges, 0.25)  # a short first step leaves the later blocks their part
    for _ in range(MAX_SWEEPS):
        before = s.diagonal().copy()
        _entropy_sweep(inverse, s, edges, 0.5)
        if np.abs(s.diagonal() / before - 1).max(initial=0) < TOLERANCE:
            break
    return (s + s.T) / 2


def _entropy_sweep(inverse: Array, s: Array, starts: list[int], share: float) -> None:
    """Give each block in turn `share` of its Schur complement; a half is the optimum.

    That takes only the block's own part of the inverse, and the rest follows through its slopes on that part. The same
    holds for a panel of blocks, so the whole of a large matrix is updated once a panel. BLAS can overwrite
    the inverse only if that is in C order and double precision.
    """
    step = PANEL if len(starts) > PANEL + 1 else 1
    for k in range(0, len(starts) - 1, step):
        first, last = starts[k], starts[min(k + step, len(starts) - 1)]
        if last == first + 1:  # as below, in a fraction of the time
            old, row = inverse.item(first, first), inverse[first].copy()
            whole = 1 / old + s.item(first, first)
            s[first, first] = share * whole
            dger((1 / ((1 - share) * whole) - old) / old**2, row, row, a=inverse.T, overwrite_a=True)
            continue
        own = slice(first, last)
        old, room = inverse[own, own], np.linalg.inv(inverse[own, own])
        if step == 1:
            whole = room + s[own, own]
            s[own, own], new = share * whole, np.linalg.inv((1 - share) * whole)
        else:
            new = old.copy()
            _entropy_sweep(new, s[own, own], [start - first for start in starts[k : k + step + 1]], share)
        slopes = room @ inverse[own]
        inverse += slopes.T @ ((new - old) @ slopes)

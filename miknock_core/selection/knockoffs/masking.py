"""The value that a variable and its knockoff share where the variable was missing: E[U missing | U observed]."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.compiling import inlined, kernel

RIDGE = 0.02
STORED_ENTRIES = 60_000_000  # patterns past this many float32 entries are factorised anew in each draw


class _Patterns(NamedTuple):
    """The distinct sets of gaps, each with the Cholesky factor of its part of the precision matrix."""

    precision: Array
    of_rows: Array
    columns: Array  # those of pattern p run from column_starts[p] to column_starts[p + 1]
    column_starts: Array
    roots: Array
    root_starts: Array
    stored: int  # the first so many have their factor in `roots`


class Gaps:
    """The distinct patterns in a (columns, rows) mask, and each row's.

    They are in the order of their first rows, so that a pass over the rows reads their factors in turn.
    """

    def __init__(self, missing: Array) -> None:
        packed = np.packbits(by_row := missing.T.copy(), axis=1)
        as_bytes = np.ndarray(len(packed), f"V{packed.shape[1]}", packed).astype(object)
        self.missing, self.of_rows = missing, pd.factorize(as_bytes)[0]
        examples = np.empty(self.of_rows.max() + 1, np.intp)
        examples[self.of_rows] = np.arange(len(packed))
        patterns = by_row[examples]
        self.counts, self.columns = patterns.sum(1), (np.flatnonzero(patterns) % len(missing)).astype(np.uint32)


class Filler:
    """Fills the gaps of arrays that share one Gaussian model and one pattern of gaps.

    With P the precision, the gaps m of a row get -P_mm^-1 (P x)_m, where x is zero in them.
    """

    def __init__(self, covariance: Array, gaps: Gaps) -> None:
        self.precision = np.linalg.inv(covariance + RIDGE * np.diag(covariance.diagonal() + 1e-3)).astype(np.float32)
        root_starts = np.append(0, np.cumsum(gaps.counts * (gaps.counts + 1) // 2))
        stored = int(np.searchsorted(root_starts, STORED_ENTRIES, "right")) - 1
        roots, starts = np.empty(root_starts[stored], np.float32), np.append(0, np.cumsum(gaps.counts))
        self.patterns = _Patterns(self.precision, gaps.of_rows, gaps.columns, starts, roots, root_starts, stored)
        _factorise_all(self.patterns)
        self._largest_unstored = int(np.diff(root_starts[stored:]).max(initial=0))

    def filled(self, columns: Array) -> Array:
        """The (columns, rows) with the conditional means in their gaps. What stood there has no part in them."""
        by_row, no_pairs = columns.T.copy(), np.empty((columns.shape[1], 0), np.float32)
        self.mask_pairs(no_pairs, no_pairs, by_row, np.arange(len(columns)))
        return by_row.T

    def mask_pairs(self, centres: Array, noise: Array, design: Array, places: Array) -> None:
        """Finish a draw in the (rows, columns) `design`, which holds the originals and then their knockoffs.

        An observed cell's knockoff is its centre plus its noise, and U is their mean. The model's column j is design's
        places[j], and those past the pairs have no knockoff.
        """
        # Room for a factor that is not stored. With None, Numba does not compile the code for those.
        spare = np.empty(self._largest_unstored, np.float32) if self._largest_unstored else None
        _mask_rows(self.patterns, centres, noise, design, places, spare)


@inlined
def _factorise(patterns: _Patterns, p: int, root: Array, at: np.uint64) -> None:
    """The Cholesky factor of pattern p, row after row from root[at], with its diagonal inverted.

    A column's entries do not wait for each other, so they are made four at a time, which is twice as fast. The
    last may be made repeatedly.
    """
    first, precision, columns = patterns.column_starts[p], patterns.precision, patterns.columns
    last, scale = patterns.column_starts[p + 1] - first - 1, np.float32(0)
    for j in range(last + 1):
        own, done, gap = at + np.uint64(j * (j + 1) // 2), np.uint64(j), columns[first + j]
        for a in range(j, last + 1, 4):
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            at_a, at_b = at + np.uint64(a * (a + 1) >> 1), at + np.uint64(b * (b + 1) >> 1)
            at_c, at_d = at + np.uint64(c * (c + 1) >> 1), at + np.uint64(d * (d + 1) >> 1)
            of_a, of_b = precision[gap, columns[np.uint64(first + a)]], precision[gap, columns[np.uint64(first + b)]]
            of_c, of_d = precision[gap, columns[np.uint64(first + c)]], precision[gap, columns[np.uint64(first + d)]]
            for k in range(done):
                entry = root[own + k]
                of_a, of_b = of_a - root[at_a + k] * entry, of_b - root[at_b + k] * entry
                of_c, of_d = of_c - root[at_c + k] * entry, of_d - root[at_d + k] * entry
            if a == j:
                scale = np.float32(1) / np.sqrt(of_a)
            root[at_a + done], root[at_b + done] = of_a * scale, of_b * scale
            root[at_c + done], root[at_d + done] = of_c * scale, of_d * scale
        root[own + done] = scale


@kernel
def _factorise_all(patterns: _Patterns) -> None:
    for p in range(patterns.stored):
        _factorise(patterns, p, patterns.roots, np.uint64(patterns.root_starts[p]))


@inlined
def _substitute(root: Array, at: np.uint64, count: int, x: Array) -> None:
    for i in range(count):
        own, total = at + np.uint64(i * (i + 1) // 2), x[i]
        for k in range(np.uint64(i)):
            total -= root[own + k] * x[k]
        x[i] = total * root[own + np.uint64(i)]
    for i in range(count - 1, -1, -1):
        own = at + np.uint64(i * (i + 1) // 2)
        value = x[i] * root[own + np.uint64(i)]
        x[i] = value
        for k in range(np.uint64(i)):
            x[k] -= value * root[own + k]


@kernel
def _solve_anew(patterns: _Patterns, p: int, root: Array, x: Array) -> None:
    count = patterns.column_starts[p + 1] - patterns.column_starts[p]
    _factorise(patterns, p, root, np.uint64(0))
    _substitute(root, np.uint64(0), count, x)


@kernel
def _mask_rows(
    patterns: _Patterns, centres: Array, noise: Array, design: Array, places: Array, spare: Array | None
) -> None:
    precision, size = patterns.precision, np.uint64(centres.shape[1])
    columns, starts, roots, root_starts = patterns.columns, patterns.column_starts, patterns.roots, patterns.root_starts
    x, u = np.empty(len(places), np.float32), np.empty(len(places), np.float32)
    for row, p in enumerate(patterns.of_rows):
        first, count = starts[p], starts[p + 1] - starts[p]
        for j in range(size):
            design[row, size + j] = centres[row, j] + noise[row, j]
        for j in range(size):
            u[j] = (design[row, j] + centres[row, j] + noise[row, j]) * np.float32(0.5)
        for j in range(size, np.uint64(len(places))):
            u[j] = design[row, np.uint64(places[j])]
        for i in range(first, first + count):
            u[columns[i]] = 0
        for i in range(count):
            gap, pull = columns[first + i], np.float32(0)
            for j in range(np.uint64(len(u))):
                pull += precision[gap, j] * u[j]
            x[i] = -pull
        if p < patterns.stored:
            _substitute(roots, np.uint64(root_starts[p]), count, x)
        elif spare is not None:
            _solve_anew(patterns, p, spare, x)
        for i in range(count):
            gap = np.uint64(columns[first + i])
            design[row, np.uint64(places[gap])] = x[i]
            if gap < size:
                design[row, size + gap] = x[i]

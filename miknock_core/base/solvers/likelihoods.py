"""Scores of the multinomial and the cumulative logit, with the fitted chances as a by-product."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.columns import BLOCK, add_products, combine
from miknock_core.base.solvers.compiling import inlined, inner

ONE, FARTHEST = np.float32(1), np.float32(40)


@inner
def _exp(x: np.float32) -> np.float32:
    """exp(x / 128) by its series, squared seven times: unlike the C library's exp, this vectorises."""
    t = (-FARTHEST if x < -FARTHEST else FARTHEST if x > FARTHEST else x) * np.float32(1 / 128)
    series = np.float32(1 / 6) + t * (np.float32(1 / 24) + t * np.float32(1 / 120))
    value = ONE + t * (ONE + t * (np.float32(0.5) + t * series))
    for _ in range(7):
        value *= value
    return value


@inlined
def add_score(
    z: Array, cumulative: bool, columns: Array, classes: Array, weights: Array, b: Array, chances: Array, score: Array
) -> None:
    """Multinomial: class -1 is the baseline; class c has the c-th run of `b`, and row c of `chances`.

    Cumulative: `b` holds the slopes, then the cut points; chances[c] = P(class <= c) = expit(cut c - x b). The terms
    that depend only on the gaps between cut points are left to `add_gap_score`.
    """
    size, spare, residuals = len(columns), np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for start in range(0, len(classes), BLOCK):
        rows, first = min(len(classes) - start, BLOCK), np.uint64(start)
        residual = residuals[:rows]
        for i in range(rows):
            residual[i], spare[i] = 0, 1
        if cumulative:
            combine(z, columns, b, start, spare[:rows])
            for i in range(rows):
                spare[i] = _exp(spare[i])
            for c in range(len(chances)):
                shift, below, above, total = _exp(np.float32(-b[size + c])), np.int32(c), np.int32(c + 1), np.float32(0)
                for i in range(np.uint64(rows)):
                    p, seen = ONE / (ONE + shift * spare[i]), classes[first + i]
                    term = weights[first + i] * (np.float32(seen == below) * (p - ONE) + np.float32(seen == above) * p)
                    chances[c, first + i] = p
                    residual[i] += term
                    total += term
                score[size + c] -= total
            add_products(z, columns, residual, start, score)
        else:
            for c in range(len(chances)):
                combine(z, columns, b[c * size :], start, residual)
                for i in range(np.uint64(rows)):
                    chances[c, first + i] = odds = _exp(residual[i])
                    spare[i] += odds
            for c in range(len(chances)):
                own = np.int32(c)
                for i in range(np.uint64(rows)):
                    chances[c, first + i] = p = chances[c, first + i] / spare[i]
                    residual[i] = weights[first + i] * (np.float32(classes[first + i] == own) - p)
                add_products(z, columns, residual, start, score[c * size :])


@inlined
def add_gap_score(b: Array, size: int, counts: Array, score: Array) -> None:
    """The cut points follow `size` slopes."""
    for i in range(size + 1, len(b)):
        push = counts[i - size] / np.expm1(b[i] - b[i - 1])
        score[i] += push
        score[i - 1] -= push

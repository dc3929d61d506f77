"""Ridge-penalised multinomial and cumulative logits by L-BFGS, preconditioned with the design's Gram matrix.

The Gram matrix is known already and is close to the Hessian, so a few passes over the rows suffice.
"""

from typing import NamedTuple

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.cholesky import ridge_root, solve
from miknock_core.base.solvers.columns import add_scaled, dot
from miknock_core.base.solvers.compiling import inlined, kernel
from miknock_core.base.solvers.likelihoods import add_gap_score, add_score

MAX_PASSES = 300
MEMORY = 10


class Logit(NamedTuple):
    """A logit to fit. The multinomial's first column must be the intercept; the cumulative takes none."""

    cumulative: bool
    columns: Array  # int64 indices into the design
    classes: Array  # (rows,) int32; multinomial: -1 for the baseline, then 0, 1, ...; cumulative: 0, 1, ...
    weights: Array  # (rows,) float32; zero leaves a row out of the fit, though it still gets its chances
    counts: Array  # the weight of each class, the baseline first; all positive
    ridge: Array  # the prior precision of each column's slope
    prior_mean: Array  # one a parameter


def starting_values(counts: Array, size: int, cumulative: bool) -> Array:
    """The intercept-only fit, for `size` columns."""
    if cumulative:
        below = np.cumsum(counts)[:-1]
        return np.concatenate([np.zeros(size), np.log(below / (counts.sum() - below))])
    parameters = np.zeros((len(counts) - 1, size))
    parameters[:, 0] = np.log(counts[1:] / counts[0])
    return parameters.ravel()


def fit_logit(z: Array, gram: Array, model: Logit, parameters: Array, chances: Array, tolerance: float) -> bool:
    """Move `parameters` to the posterior mode, leave the fitted `chances`, and say whether it converged.

    Convergence: the mean squared distance from the mode, in standard errors, is below `tolerance`.
    """
    return _fit(z, gram, *model, parameters, chances, tolerance)  # Numba is slow to type a named tuple


@kernel
def _fit(
    z: Array,
    gram: Array,
    cumulative: bool,
    columns: Array,
    classes: Array,
    weights: Array,
    counts: Array,
    ridge: Array,
    prior_mean: Array,
    parameters: Array,
    chances: Array,
    tolerance: float,
) -> bool:
    count, size = len(parameters), len(columns)
    slopes = size if cumulative else count
    small = np.empty((len(chances), len(chances)))
    weight = _null_hessian(cumulative, counts, len(classes), small)
    scaled_ridge = np.empty(size)
    for j in range(size):
        scaled_ridge[j] = ridge[j] / weight
    root = ridge_root(gram, columns, scaled_ridge)
    # A score, its changes and a direction each come twice: as they are, and then preconditioned.
    steps, changes, curvatures = np.empty((MEMORY, count)), np.empty((MEMORY, 2 * count)), np.empty(MEMORY)
    score, before, both = np.empty(2 * count), np.empty(2 * count), np.empty(2 * count)
    direction, preconditioned = both[count:], score[count:]
    kept, slope, length, scale = 0, 0.0, 0.0, 1.0
    for passes in range(1, MAX_PASSES + 1):
        for i in range(count):
            score[i] = ridge[i % size] * (prior_mean[i] - parameters[i]) if i < slopes else 0.0
        add_score(z, cumulative, columns, classes, weights, parameters, chances, score)
        if cumulative:
            add_gap_score(parameters, size, counts, score)
        if passes == MAX_PASSES:
            break
        slope_here = dot(direction, score) if passes > 1 else 0.0
        if passes > 1 and not slope_here > -0.7 * slope:
            # Far past the line's maximum: go back to the secant's estimate of it.
            move = length * (max(slope / (slope - slope_here), 0.1) - 1)
            length += move
        else:
            _precondition(cumulative, root, weight, small, score, preconditioned)
            if slope - slope_here > 1e-6 * slope:
                slot, spread = kept % MEMORY, 0.0
                for i in range(count):
                    plain, other = before[i] - score[i], before[count + i] - preconditioned[i]
                    steps[slot, i], changes[slot, i], changes[slot, count + i] = length * direction[i], plain, other
                    spread += plain * other
                curvatures[slot] = length * (slope - slope_here)
                kept, scale = kept + 1, curvatures[slot] / spread
            for i in range(len(score)):
                before[i] = both[i] = score[i]
            _direction(steps, changes, curvatures, kept, scale, both, direction)
            slope = dot(direction, score)
            if slope < tolerance * count:
                return True
            length = move = _longest_step(parameters, direction, slopes)
        add_scaled(parameters, move, direction)
    return False


@inlined
def _null_hessian(cumulative: bool, counts: Array, rows: int, small: Array) -> float:
    """Of the intercept-only model: returns the Gram matrix's weight, and fills in the inverse for classes or cuts."""
    free, total, squares, cubes = len(small), 0.0, 0.0, 0.0
    for count in counts:
        total, squares, cubes = total + count, squares + count * count, cubes + count * count * count
    below = 0.0
    for c in range(free):
        below += counts[c] / total
        above = 1.0
        for d in range(c + 1):
            above -= counts[d] / total
            # Of cut points, this is the covariance of the empirical cumulative logits.
            small[c, d] = small[d, c] = 1 / (total * below * above) if cumulative else rows / counts[0]
        if not cumulative:
            small[c, c] += rows / counts[c + 1]
    if cumulative:
        return (total - cubes / (total * total)) / (3 * rows)
    return (total * total - squares - counts[0] * (total - counts[0])) / (free * total * rows)


@inlined
def _precondition(cumulative: bool, root: Array, weight: float, small: Array, score: Array, x: Array) -> None:
    size, free = len(root), len(small)
    offset, width = (size, 1) if cumulative else (0, size)
    for i in range(len(x)):
        x[i] = score[i] / weight if i < offset else 0.0
    for c in range(free):
        for d in range(free):
            for i in range(width):
                x[np.uint64(offset + c * width + i)] += small[c, d] * score[np.uint64(offset + d * width + i)]
    for run in range(1 if cumulative else free):
        solve(root, x[run * size : (run + 1) * size])


@inlined
def _direction(
    steps: Array, changes: Array, curvatures: Array, kept: int, scale: float, both: Array, out: Array
) -> None:
    """The two-loop recursion of L-BFGS, from a score in `both` to a direction in its second half, which is `out`.

    The preconditioner is linear, so its stored images spare applying it.
    """
    oldest, shares = max(kept - MEMORY, 0), np.empty(MEMORY)
    for k in range(kept - 1, oldest - 1, -1):
        slot = k % MEMORY
        shares[slot] = dot(steps[slot], both) / curvatures[slot]
        add_scaled(both, -shares[slot], changes[slot])
    for i in range(len(out)):
        out[i] *= scale
    for k in range(oldest, kept):
        slot = k % MEMORY
        add_scaled(out, shares[slot] - dot(out, changes[slot]) / curvatures[slot], steps[slot])


@inlined
def _longest_step(parameters: Array, direction: Array, first_cut: int) -> float:
    """At most 1; no parameter leaps, and cut points stay in order."""
    length = 1.0
    for i in range(len(parameters)):
        if abs(direction[i]) * length > 3:
            length = 3 / abs(direction[i])
        if i > first_cut:
            gap, closing = parameters[i] - parameters[i - 1], direction[i - 1] - direction[i]
            if closing * length > 0.7 * gap:
                length = 0.7 * gap / closing
    return length

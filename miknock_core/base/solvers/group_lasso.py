"""The group lasso by block coordinate descent on Gram matrices, so that its cost does not depend on the rows.

A Gram matrix here is float32, over the predictors and then the outcome, and divided by the number of rows.
Group g holds columns starts[g]..starts[g + 1] - 1 and has the penalty weight sqrt(its width).
"""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.columns import add_scaled, add_scaled_row, dot
from miknock_core.base.solvers.compiling import kernel

MAX_SWEEPS = 2000
PATH_RATIO, PATH_LENGTH = 0.8, 32
ONE = np.uint64(1)  # unsigned indices spare the check for negative ones
PATIENCE = 2  # penalties tried past the best so far


@kernel
def largest_penalty(gram: Array, starts: Array) -> float:
    """The smallest penalty at which every coefficient is zero."""
    largest = 0.0
    for g in range(len(starts) - 1):
        squares = 0.0
        for j in range(starts[g], starts[g + 1]):
            squares += gram[-1, j] * gram[-1, j]
        if squares > 0:
            largest = max(largest, np.sqrt(squares / (starts[g + 1] - starts[g])))
    return largest


@kernel
def step_bounds(gram: Array, starts: Array) -> Array:
    """For each group, a bound on its block's largest eigenvalue; it is exact for an orthonormal block."""
    bounds = np.zeros(len(starts) - 1)
    for g in range(len(bounds)):
        for i in range(starts[g], starts[g + 1]):
            total = 0.0
            for j in range(starts[g], starts[g + 1]):
                total += abs(gram[i, j])
            bounds[g] = max(bounds[g], total)
    return bounds


@kernel
def descend(
    gram: Array, starts: Array, order: Array, bounds: Array, penalty: float, b: Array, residual: Array, tolerance: float
) -> bool:
    """Move `b` to the solution, visiting groups in `order`; `residual` = gram[-1] - gram @ b is kept up to date.

    Converged when no coefficient moves by more than `tolerance` times the penalty in a sweep.
    """
    proposal, steps = np.empty(len(b)), np.empty(len(bounds))
    for g in range(len(bounds)):
        steps[g] = 1 / bounds[g] if bounds[g] > 1e-6 else 0.0
    for _ in range(MAX_SWEEPS):
        largest_move = 0.0
        for position in range(len(order)):
            group = np.uint64(order[position])
            first, last = np.uint64(starts[group]), np.uint64(starts[group + ONE])
            if last == first + ONE:
                if b[first] == 0 and abs(residual[first]) <= penalty:
                    continue
                value = bounds[group] * b[first] + residual[first]
                proposal[first], shrink = max(value - penalty, 0.0) + min(value + penalty, 0.0), steps[group]
            else:
                squares, limit = 0.0, penalty * penalty * (last - first)
                for j in range(first, last):
                    proposal[j] = bounds[group] * b[j] + residual[j]
                    squares += proposal[j] ** 2
                shrink = (1 - np.sqrt(limit / squares)) * steps[group] if squares > limit else 0.0
            for j in range(first, last):
                move = shrink * proposal[j] - b[j]
                if move != 0:
                    b[j] = shrink * proposal[j]
                    add_scaled_row(residual, np.float32(-move), gram, j)
                    largest_move = max(largest_move, abs(move))
        if largest_move < tolerance * penalty:
            return True
    return False


@kernel
def _extrapolate(current: Array, previous: Array) -> None:
    """The path is nearly linear in the penalty, so its last step points at the next solution."""
    for j in range(len(current)):
        current[j], previous[j] = current[j] + PATH_RATIO * (current[j] - previous[j]), current[j]


@kernel
def squared_error(gram: Array, b: Array) -> float:
    size = len(b)
    error = np.float64(gram[size, size])
    for j in range(size):
        if b[j] != 0:
            error += b[j] * (dot(b, gram[j]) - 2 * gram[size, j])
    return error


@kernel
def cross_validated(folds: Array, starts: Array, order: Array) -> tuple[Array, float, bool]:
    """The coefficients at the penalty with the least held-out error, that error, and whether all fits converged.

    `folds` holds each fold's share of the Gram matrix; they sum to the whole.
    """
    count, size = len(folds), folds.shape[1] - 1
    whole, training = np.zeros_like(folds[0]), np.empty_like(folds)
    for f in range(count):
        add_scaled(whole.ravel(), np.float32(1), folds[f].ravel())
    bounds, residuals = np.empty((count, len(starts) - 1)), np.empty((count, size + 1), np.float32)
    for f in range(count):
        out, everything, held = training[f].ravel(), whole.ravel(), folds[f].ravel()
        for i in range(len(out)):
            out[i] = (everything[i] - held[i]) * np.float32(count / (count - 1))
        for g, bound in enumerate(step_bounds(training[f], starts)):
            bounds[f, g] = bound
        for j in range(size + 1):
            residuals[f, j] = training[f, size, j]

    top, fits, converged = largest_penalty(whole, starts), np.zeros((count, size)), True
    earlier_fits, earlier_residuals = fits.copy(), residuals.copy()
    best, least = 0, np.float64(whole[size, size])
    for step in range(1, PATH_LENGTH if top > 1e-7 else 0):
        _extrapolate(fits.ravel(), earlier_fits.ravel())
        _extrapolate(residuals.ravel(), earlier_residuals.ravel())
        error = 0.0
        for f in range(count):
            penalty = top * PATH_RATIO**step
            converged &= descend(training[f], starts, order, bounds[f], penalty, fits[f], residuals[f], 0.02)
            error += squared_error(folds[f], fits[f])
        if error < least:
            best, least = step, np.float64(error)
        if step - best >= PATIENCE:
            break

    b, residual, whole_bounds = np.zeros(size), whole[size].copy(), step_bounds(whole, starts)
    for step in range(1, best + 1):
        tolerance = 0.003 if step == best else 0.05
        converged &= descend(whole, starts, order, whole_bounds, top * PATH_RATIO**step, b, residual, tolerance)
    return b, least, converged


@kernel
def capped(gram: Array, starts: Array, order: Array, entry: float, rows: float) -> tuple[Array, float, bool]:
    """As `cross_validated`, by generalised cross-validation, with a penalty of at most `entry` standard errors.

    Where the signal is weak, the best prediction leaves nearly all out, and too few are then ranked for the filter.
    """
    size = len(gram) - 1
    b, residual, bounds = np.zeros(size), gram[size].copy(), step_bounds(gram, starts)
    least: float = np.float64(gram[size, size])  # Numba leaves float() of a float32 as it is
    penalty, converged = largest_penalty(gram, starts), True
    for _ in range(PATH_LENGTH):
        cap = entry * np.sqrt(max(least, 1e-6) / rows)
        if penalty <= 1.02 * cap:
            break
        penalty = max(penalty / 2, cap)
        converged &= descend(gram, starts, order, bounds, penalty, b, residual, 0.02)
        least = min(least, _expected_error(gram, starts, bounds, penalty, b, residual, rows))
    if dot(b, b) == 0:
        return b, least, converged
    trial, left, error = b.copy(), residual.copy(), _expected_error(gram, starts, bounds, penalty, b, residual, rows)
    for _ in range(PATH_LENGTH):
        lower = penalty * PATH_RATIO**2
        converged &= descend(gram, starts, order, bounds, lower, trial, left, 0.02)
        lower_error = _expected_error(gram, starts, bounds, lower, trial, left, rows)
        if lower_error >= error:
            break
        b, residual, penalty, error = trial.copy(), left.copy(), lower, lower_error
    converged &= descend(gram, starts, order, bounds, penalty, b, residual, 0.003)
    return b, min(least, error), converged


@kernel
def _expected_error(
    gram: Array, starts: Array, bounds: Array, penalty: float, b: Array, residual: Array, rows: float
) -> float:
    """The mean square over (1 - df / rows)^2 (Craven and Wahba, 1979), with Yuan and Lin's (2006) df for a group."""
    freedom, squares = 0.0, np.float64(gram[-1, -1])
    for g in range(len(bounds)):
        own, width = 0.0, starts[g + 1] - starts[g]
        for j in range(np.uint64(starts[g]), np.uint64(starts[g + 1])):
            own += b[j] * b[j]
            squares -= b[j] * gram[-1, j] + b[j] * residual[j]
        norm = bounds[g] * np.sqrt(own)
        if norm > 0:
            freedom += 1 + (width - 1) * norm / (norm + penalty * np.sqrt(width))
    return max(squares, 1e-7) / max(1 - freedom / rows, 1e-3) ** 2


def path(
    gram: Array, starts: Array, order: Array, penalties: Array, tolerance: float = 0.003
) -> tuple[Array, Array, bool]:
    """Coefficients and residual correlations at each of the decreasing `penalties`, and whether all converged."""
    b, residual, bounds = np.zeros(len(gram) - 1), gram[-1].copy(), step_bounds(gram, starts)
    fits, residuals, converged = [], [], True
    for penalty in penalties:
        converged &= descend(gram, starts, order, bounds, penalty, b, residual, tolerance)
        fits.append(b.copy())
        residuals.append(residual[:-1].copy())
    return np.array(fits), np.array(residuals), converged

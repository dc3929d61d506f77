"""Many ridge regressions on one wide design at once, by preconditioned conjugate gradients.

A single regression waits for memory in each pass over such a design. Together their passes are products of matrices.
Arrays are float32, and their first axis is the model.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from miknock_core.base.arrays import Array

MAX_STEPS = 100
LONGEST_MOVE = 3.0  # of any parameter in one step


class Models(NamedTuple):
    """Their parameters, (models, equations, places), belong to the design's columns, their own, and any cut points."""

    own: Array  # (models, columns, rows) regressors beside the design's
    weights: Array  # (models, 1 or cut points, rows)
    targets: Array  # (models, equations or cut points, rows), times the rows' weights
    counts: Array  # (models, classes) their weights in a cumulative logit; other models have one class
    used: Array  # (models, 1, places) zero where a parameter stays as it is
    ridge: Array  # (models, 1, places)
    prior_mean: Array  # (models, equations, places)
    # Roughly the parameters' covariance: across the equations, as a multiple of the design's inverse Gram matrix; and
    # that of the cut points.
    across: Array
    of_cuts: Array
    # (models, 0 or 1, the design's columns) That inverse, less this row's outer product, is the one without the column
    # that the model explains. With that column in it, the steps along the model's slopes are too long.
    left_out: Array
    tolerance: Array  # (models, 1, 1) a step of this squared length, in standard errors, is the last


# From the linear predictors and the cut points, the log likelihood's derivatives by both.
Scores: TypeAlias = Callable[[Models, Array, Array], tuple[Array, Array]]


def linear(models: Models, eta: Array, cuts: Array) -> tuple[Array, Array]:
    return models.targets - models.weights * eta, cuts


def multinomial(models: Models, eta: Array, cuts: Array) -> tuple[Array, Array]:
    return models.targets - models.weights * class_chances(eta), cuts


def cumulative(models: Models, eta: Array, cuts: Array) -> tuple[Array, Array]:
    """A cut point's weights are those of the classes on either side of it, and its targets those of the lower one."""
    pulls = models.weights * chances_below(eta, cuts) - models.targets
    pushes = models.counts[:, None, 1:-1] / np.expm1(np.diff(cuts))  # keep the cut points apart
    apart = np.diff(pushes, prepend=np.float32(0), append=np.float32(0))
    return pulls.sum(1, keepdims=True), -pulls.sum(2)[:, None] - apart


def class_chances(eta: Array) -> Array:
    """Of each class but the baseline, from (..., classes, rows)."""
    odds = np.minimum(eta, 40)
    np.exp(odds, out=odds)
    odds /= 1 + (odds.sum(-2, keepdims=True) if odds.shape[-2] > 1 else odds)
    return np.asarray(odds)


def chances_below(eta: Array, cuts: Array) -> Array:
    """Of being in each class or a lower one, from (..., 1, rows) and (..., 1, cut points)."""
    return np.asarray(1 / (1 + np.exp(np.minimum(eta, 40)) * np.exp(-cuts.swapaxes(-1, -2))))


def fit_together(z: Array, inverse: Array, scores: Scores, models: Models, start: Array) -> tuple[Array, Array, Array]:
    """The posterior modes, their linear predictors, and which converged. `inverse` is roughly that of z z' + ridge."""
    parameters, eta, size = start, _predicted(z, models, start), len(z) + models.own.shape[1]
    modes, fitted, active = np.empty_like(start), np.empty_like(eta), np.arange(len(start))
    by_row, by_cut = scores(models, eta, start[..., size:])
    direction, before, last_size = np.zeros_like(start), np.zeros_like(start), np.ones_like(models.tolerance)
    step = models.tolerance
    for _ in range(MAX_STEPS):
        parts = _products(by_row, z), by_row @ models.own.swapaxes(1, 2), by_cut
        score = models.used * (np.concatenate(parts, 2) - models.ridge * (parameters - models.prior_mean))
        guided = _preconditioned(inverse, models, score)
        # Polak and Ribière's rule, which starts afresh where the last direction no longer helps.
        direction = guided + np.maximum(_dot(guided, score - before) / last_size, 0) * direction
        direction = np.where(_dot(direction, score) > 0, direction, guided)
        before, last_size = score, _dot(guided, score) + np.float32(1e-20)
        slope = _dot(direction, score) + np.float32(1e-20)
        length, eta, by_row, by_cut = _searched(z, scores, models, parameters, eta, direction, slope)
        parameters = parameters + length * direction
        earlier, step = step, slope * np.maximum(length, 1)
        # The tolerance is for steps that halve. Where they shrink to a quarter, a longer one leaves no more.
        done = (step < np.where(16 * step < earlier, 2.5, 1) * models.tolerance).ravel()
        if done.any():
            modes[active[done]], fitted[active[done]] = parameters[done], eta[done]
            state: tuple[Array, ...] = active, parameters, eta, by_row, by_cut, direction, before, last_size, step
            active, parameters, eta, by_row, by_cut, direction, before, last_size, step = (a[~done] for a in state)
            models = Models(*(each[~done] for each in models))
        if not len(active):
            break
    modes[active], fitted[active] = parameters, eta
    return modes, fitted, ~np.isin(np.arange(len(start)), active)


def _searched(
    z: Array, scores: Scores, models: Models, parameters: Array, eta: Array, direction: Array, slope: Array
) -> tuple[Array, Array, Array, Array]:
    """The length of a step to about the line's maximum, by the secant; and the predictors and scores there."""
    cuts, change = slice(len(z) + models.own.shape[1], None), _predicted(z, models, direction)
    # No parameter leaps, and cut points stay in order.
    closing = -np.diff(direction[..., cuts]) / (0.7 * np.diff(parameters[..., cuts]))
    pace = np.concatenate([np.abs(direction) / LONGEST_MOVE, closing], 2).max((1, 2), keepdims=True, initial=1e-3)
    length = np.minimum(1 / pace, 1)
    for turn in range(MAX_STEPS):
        trial, moved = parameters + length * direction, eta + length * change
        by_row, by_cut = scores(models, moved, trial[..., cuts])
        prior = _dot(models.ridge * (trial - models.prior_mean), direction)
        here = _dot(by_row, change) + _dot(by_cut, direction[..., cuts]) - prior
        again = (here < -slope / 2) & (length * slope > 1e-3 * models.tolerance) | (turn == 0)
        if not again.any():
            break
        secant = length * slope / np.clip(slope - here, slope / 4, 10 * slope)
        length = np.where(again, np.minimum(secant, 1 / pace), length)
    return length, moved, by_row, by_cut


def _predicted(z: Array, models: Models, parameters: Array) -> Array:
    eta = _times(parameters[..., : len(z)], z)
    if own := models.own.shape[1]:
        eta += parameters[..., len(z) : len(z) + own] @ models.own
    return eta


def _preconditioned(inverse: Array, models: Models, score: Array) -> Array:
    """A model's own columns count as standardised, and as unrelated to the others."""
    shared, own, cuts = np.split(score, [len(inverse), len(inverse) + models.own.shape[1]], 2)
    shared = _times(shared, inverse) - shared @ models.left_out.swapaxes(1, 2) @ models.left_out
    slopes = models.across @ np.concatenate([shared, own / models.own.shape[2]], 2)
    return np.asarray(models.used * np.concatenate([slopes, cuts @ models.of_cuts], 2))


def _times(stack: Array, matrix: Array) -> Array:
    """As one product: NumPy would make one for each model."""
    return np.asarray(stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)


def _products(stack: Array, z: Array) -> Array:
    """stack @ z', which for a few models is twice as quick with z on the left."""
    return np.asarray(z @ stack.reshape(-1, stack.shape[2]).T).T.reshape(*stack.shape[:2], -1)


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(a.reshape(len(a), 1, -1) @ b.reshape(len(b), -1, 1))

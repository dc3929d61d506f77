"""One small imputer a type. Each draws its parameters from their posterior, and then the missing values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from miknock_core.base.arrays import Array, gram_of
from miknock_core.base.solvers import noise
from miknock_core.base.solvers.columns import combine
from miknock_core.base.solvers.logit import Logit, fit_logit, starting_values
from miknock_core.base.solvers.together import chances_below, class_chances
from miknock_core.design.coding import Block
from miknock_core.imputation import kernels

LOGIT_RIDGE_SHARE = 0.4  # slopes are larger on the logit scale
DRAW_TOLERANCE = 0.01  # a posterior draw need only be found to a tenth of a standard error
DONORS = 5
OPTIONS = 16
NEIGHBOURS = 0.03  # the share of the rows, on either side, that can be a donor


@dataclass(frozen=True)
class Fitted:
    """A draw of a wide regression's parameters, made in a batch with others."""

    eta: Array  # (equations, rows); for matching, by the drawn slopes and then by their mean
    parameters: Array  # the slopes, then any cut points or the residual standard deviation


@dataclass(frozen=True)
class Regression:
    """A variable to impute from some columns of a design; the first of them is the intercept."""

    z: Array
    gram: Array
    columns: Array
    ridge: Array
    block: Block
    values: Array  # the variable; its entries at `missing` are not used
    missing: Array  # row indices
    start: Array | None = None  # the previous sweep's parameters
    fitted: Fitted | None = None  # given this, the design and its Gram matrix are not used


@dataclass(frozen=True)
class Draw:
    values: Array
    parameters: Array | None = None
    converged: bool = True


def linear_posterior(task: Regression, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """The posterior mean of the slopes, a draw of them, and a draw of the residual standard deviation."""
    variable = task.values, task.block.centre[0], task.block.scale[0], task.missing
    # Subtracting leaves the rounding error of all rows on a matrix of the observed ones.
    ridge, left_out = task.ridge + 1e-5 * len(task.missing), gram_of(kernels.rows_of(task.z, task.missing).T)
    root, mean, squares = kernels.observed_fit(task.z, task.gram, left_out, task.columns, ridge, *variable)
    # The ridge gives back degrees of freedom; a column's pivot tells how much of it the data determine.
    freedom = len(task.values) - len(task.missing) - (len(mean) - float((task.ridge / root.diagonal() ** 2).sum()))
    sd = math.sqrt(squares / rng.chisquare(max(freedom, 3)))
    return mean, kernels.slopes_drawn(root, mean, sd, rng.standard_normal(len(mean))), sd


def predict(task: Regression, slopes: Array) -> Array:
    out = np.empty(task.z.shape[1], np.float32)
    combine(task.z, task.columns, slopes, 0, out)
    return out


def _linear_draw(task: Regression, rng: np.random.Generator, with_mean: bool = False) -> tuple[Draw, float]:
    """Every row's prediction by a draw of the slopes, and then by their mean; and the residual standard deviation."""
    if task.fitted:
        return Draw(task.fitted.eta, task.fitted.parameters), float(task.fitted.parameters[-1])
    mean, slopes, sd = linear_posterior(task, rng)
    return Draw(np.array([predict(task, each) for each in (slopes, mean)[: 1 + with_mean]])), sd


def normal(task: Regression, rng: np.random.Generator) -> Draw:
    fit, sd = _linear_draw(task, rng)
    drawn = fit.values[0][task.missing] + sd * rng.standard_normal(len(task.missing))
    return Draw(task.block.centre + task.block.scale * drawn, fit.parameters)


def predictive_mean_matching(task: Regression, rng: np.random.Generator) -> Draw:
    """Each gap takes the value of one of the observed rows whose prediction is closest to its own."""
    fit, donors = _linear_draw(task, rng, with_mean=True)[0], np.delete(np.arange(len(task.values)), task.missing)
    chosen = closest_donors(fit.values[1][donors], fit.values[0][task.missing], rng)
    return Draw(task.values[donors[chosen]], fit.parameters)


def closest_donors(offered: Array, wanted: Array, rng: np.random.Generator) -> Array:
    """For each `wanted` prediction, the place of one of the nearest that are `offered`. They are standardised."""
    # With categorical predictors many predictions tie; the jitter gives each gap its own place among them.
    offered = offered + 1e-4 * rng.standard_normal(len(offered))
    order = np.argsort(offered)
    ranked = offered[order]
    nearest = ranked[np.clip(np.searchsorted(ranked, wanted)[:, None] + [-1, 0], 0, len(ranked) - 1)]
    closest = nearest[np.arange(len(wanted)), np.abs(nearest - wanted[:, None]).argmin(1)]
    low, high = np.searchsorted(ranked, closest - 1e-3), np.searchsorted(ranked, closest + 1e-3, "right")
    tied = high - low > DONORS
    width = min(2 * DONORS, len(ranked))
    window = np.clip(np.searchsorted(ranked, wanted) - DONORS, 0, len(ranked) - width)[:, None] + np.arange(width)
    by_distance = np.take_along_axis(window, np.argsort(np.abs(ranked[window] - wanted[:, None]), 1), 1)
    chosen = by_distance[np.arange(len(wanted)), rng.integers(min(DONORS, width), size=len(wanted))]
    return order[np.where(tied, rng.integers(low, high), chosen)]


def _levels(task: Regression, cumulative: bool) -> Array:
    assert task.block.levels is not None
    return np.sort(task.block.levels) if cumulative else task.block.levels


def bootstrapped_logit(task: Regression, rng: np.random.Generator, cumulative: bool) -> tuple[Logit, Array]:
    """A logit whose mode is a posterior draw, and the parameters to start from.

    That is the weighted Bayesian bootstrap, with random row weights and a random prior mean. Unlike a normal
    approximation, it does not inflate a rare or perfectly predicted level, and it needs no Hessian.
    """
    levels, places = _levels(task, cumulative), noise.positions(rng, len(task.values))
    weights, classes, counts = kernels.bootstrap_classes(
        task.values, levels, 0 if cumulative else -1, task.missing, noise.EXPONENTIAL, places
    )
    first = int(cumulative)  # the cut points take the intercept's place
    columns, ridge = task.columns[first:], LOGIT_RIDGE_SHARE * task.ridge[first:]
    parameters = starting_values(counts, len(columns), cumulative) if task.start is None else task.start.copy()
    prior_mean = rng.standard_normal((1 if cumulative else len(levels) - 1, len(columns))) * (1 / np.sqrt(ridge))
    if not cumulative:
        prior_mean[:, 0] = 0
    return Logit(cumulative, columns, classes, weights, counts, ridge, prior_mean.ravel()), parameters


def logit_posterior(task: Regression, rng: np.random.Generator, cumulative: bool, wanted: Array) -> tuple[Array, Draw]:
    """The levels, and a draw whose values are the wanted rows' chances of all but the last of them, cumulated."""
    levels, free = _levels(task, cumulative), task.block.width
    if task.fitted:
        eta, parameters, converged = task.fitted.eta.take(wanted, 1), task.fitted.parameters, True
        below = chances_below(eta, parameters[None, -free:]) if cumulative else class_chances(eta)
    else:
        model, parameters = bootstrapped_logit(task, rng, cumulative)
        chances = np.empty((free, len(task.values)), np.float32)
        converged = fit_logit(task.z, task.gram, model, parameters, chances, DRAW_TOLERANCE)
        below = chances.take(wanted, 1)
    if cumulative:
        return levels, Draw(below, parameters, converged)
    return np.concatenate([levels[1:], levels[:1]]), Draw(below.cumsum(0) if free > 1 else below, parameters, converged)


def _logit(task: Regression, rng: np.random.Generator, cumulative: bool) -> Draw:
    levels, below = logit_posterior(task, rng, cumulative, task.missing)
    passed = (below.values <= rng.random(len(task.missing))).sum(0)
    return Draw(levels[passed].astype(float), below.parameters, below.converged)


@dataclass(frozen=True)
class Options:
    """Values that a gap could take, with their chances given the other predictors alone.

    The model is fitted to the completed variable: its observed cells alone are a biased sample once being missing
    depends on the outcome. A continuous variable's present value is among its options, which makes choosing one of them
    by the outcome's likelihood an exact Markov step (Andrieu, Doucet and Holenstein, 2010).
    """

    draw: Draw  # its values are (options, gaps)
    log_chances: Array | float = 0.0


def _on_all_rows(task: Regression) -> Regression:
    return replace(task, missing=task.missing[:0])


def _normal_options(task: Regression, rng: np.random.Generator) -> Options:
    fit, sd = _linear_draw(_on_all_rows(task), rng)
    drawn = fit.values[0][task.missing] + sd * rng.standard_normal((OPTIONS - 1, len(task.missing)))
    values = np.vstack([task.values[task.missing], task.block.centre + task.block.scale * drawn])
    return Options(Draw(values, fit.parameters))


def _donor_options(task: Regression, rng: np.random.Generator) -> Options:
    """The values of rows with a similar prediction, which keeps a skewed or bounded variable's shape."""
    rows, fit = len(task.values), _linear_draw(_on_all_rows(task), rng)[0]
    order = np.argsort(fit.values[0] + 1e-4 * rng.standard_normal(rows))
    width = min(2 * max(int(NEIGHBOURS * rows), OPTIONS), rows)
    lowest = np.clip(np.argsort(order)[task.missing] - width // 2, 0, rows - width)
    chosen = order[lowest + rng.integers(width, size=(OPTIONS - 1, len(task.missing)))]
    return Options(Draw(task.values[np.vstack([task.missing, chosen])], fit.parameters))


def _level_options(task: Regression, rng: np.random.Generator, cumulative: bool) -> Options:
    codes, below = logit_posterior(_on_all_rows(task), rng, cumulative, task.missing)
    chances = np.diff(below.values, axis=0, prepend=0, append=1)
    values = np.repeat(codes[:, None].astype(float), len(task.missing), axis=1)
    return Options(replace(below, values=values), np.log(np.maximum(chances, 1e-12)))


@dataclass(frozen=True)
class Imputer:
    title: str  # for the Methods
    draw: Callable[[Regression, np.random.Generator], Draw]
    options: Callable[[Regression, np.random.Generator], Options]
    cumulative: bool = False


def _of_levels(title: str, cumulative: bool) -> Imputer:
    return Imputer(
        title, partial(_logit, cumulative=cumulative), partial(_level_options, cumulative=cumulative), cumulative
    )


IMPUTERS = {
    "logit": _of_levels("logistic regression", cumulative=False),
    "cumulative": _of_levels("cumulative logit regression", cumulative=True),
    "multinomial": _of_levels("multinomial logit regression", cumulative=False),
    "normal": Imputer("normal linear regression", normal, _normal_options),
    "matching": Imputer("predictive mean matching", predictive_mean_matching, _donor_options),
}

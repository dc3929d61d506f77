"""Regressions on hundreds of columns, where fitting one at a time would take most of a run.

Every variable keeps all its regressors. Variables of one kind have their parameters drawn in a batch, from the data as
they stand at its start. Their gaps are then drawn in turn, each given the new values of those before it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from miknock_core.base.arrays import Array
from miknock_core.base.solvers import noise, together
from miknock_core.base.solvers.together import Models
from miknock_core.imputation.imputers import IMPUTERS, Fitted, Imputer, Regression, bootstrapped_logit
from miknock_core.imputation.regressors import Regressors

WIDE = 250  # columns
BATCH = 128  # about the most columns that its variables have
FEWEST_BATCHES = 4  # of one kind
LAST_STEP = 0.04  # its mean square, in standard errors. What it leaves is under a tenth of one.
# A logit's likelihood is flat where its chances are near 0 or 1, so short steps can leave it far from its mode. It
# would then draw too many unlikely levels, the more so after rough sweeps.
LAST_LOGIT_STEP = 0.004
# For both kinds, in the sweeps whose draws are not kept. Two draws lie 2 apart, so this is mostly one step
# from the last draw towards the next. What that leaves is orthogonal to it, and so the spread stays the posterior's.
EARLY_STEP = 4.0


def batches(data: Regressors, imputers: Mapping[int, Imputer]) -> list[list[int]]:
    """Of those among these variables whose regressions are wide, and have the design's rows."""
    kinds = defaultdict(list)
    for j, imputer in imputers.items():
        if data.means_start - (width := data.blocks[j].width) > WIDE and data.units_of(j) is None:
            kinds[imputer, width].append(j)
    if not kinds:
        return []
    inverse = guide(data, next(iter(kinds.values()))[0])
    return [batch for alike in kinds.values() for batch in _kept_apart(data, alike, inverse)]


def _kept_apart(data: Regressors, alike: Sequence[int], inverse: Array) -> list[list[int]]:
    """Batches of about one size, each with the least partial correlation within it.

    Chance in one variable's draw reaches the parameters of those that follow it, and so adds to the variance between
    imputations. Within a batch it cannot: closely related variables there would leave the standard errors too small.
    """
    columns, size = np.concatenate([data.own_columns(j) for j in alike]), len(alike)
    shares = inverse[np.ix_(columns, columns)] / inverse.diagonal()[columns]
    ties = (shares * shares.T).reshape(size, -1, size, len(columns) // size).sum((1, 3)) * (1 - np.eye(size))
    members = np.zeros((min(max(-(-len(columns) // BATCH), FEWEST_BATCHES), size), size))
    costs = ties + ties.mean()  # any member costs something, which evens the sizes
    for k in np.argsort(-ties.max(1), kind="stable"):
        members[(members @ costs[k]).argmin(), k] = 1
    return [np.array(alike)[own > 0].tolist() for own in members if own.any()]


def guide(data: Regressors, j: int) -> Array:
    """The inverse Gram matrix of the columns that all regressions share, with about the ridge that j's has.

    A sweep changes that matrix little, so one inverse guides the solver through all its batches.
    """
    gram, task = data.shared_gram(), data.unfitted(j, ())[0]
    ridge = np.full(len(gram), np.median(task.ridge))
    ridge[0] = 0
    # Rows with gaps, and a logit's weights, make the ridge count for more.
    half = np.triu(dpotri(dpotrf(gram + np.diag(1e-4 * gram.diagonal() + 1.5 * ridge))[0])[0])
    return np.asarray(half + np.triu(half, 1).T, np.float32)


def fitted_in_turn(
    data: Regressors,
    batch: Sequence[int],
    imputer: Imputer,
    without: Callable[[int], Sequence[int]],
    on_all_rows: bool,
    inverse: Array,
    rng: np.random.Generator,
    early: bool = False,
) -> Iterator[tuple[int, Regression | None]]:
    """Each variable and its fitted regression, or None if that did not converge. Write its gaps before the next."""
    tasks, owns = zip(*(data.unfitted(j, without(j)) for j in batch), strict=True)
    fitting = [replace(task, missing=task.missing[:0]) for task in tasks] if on_all_rows else tasks
    z, own = data.z[: len(inverse)], np.array(owns)
    if tasks[0].block.levels is None:
        step, firsts = EARLY_STEP if early else LAST_STEP, data.starts[list(batch)]
        modes, etas, parameters, converged = _linear(z, inverse, fitting, own, firsts, imputer, step, rng)
    else:
        step = EARLY_STEP if early else LAST_LOGIT_STEP
        modes, etas, parameters, converged = _logit(z, inverse, fitting, own, imputer, step, rng)

    changed = np.array([column for j in batch for column in data.columns_of(j)])
    moves, count, slopes = np.empty((len(changed), z.shape[1]), np.float32), 0, modes[..., changed]
    for k, (j, task) in enumerate(zip(batch, tasks, strict=True)):
        eta = etas[k] + slopes[k, :, :count] @ moves[:count]
        before = z[columns := data.columns_of(j)]
        yield j, replace(task, fitted=Fitted(eta, parameters[k])) if converged[k] else None
        np.subtract(z[columns], before, out=moves[count : (count := count + len(columns))])


class _Fits(NamedTuple):
    modes: Array  # (models, equations, places)
    etas: Array  # (models, equations, rows)
    parameters: list[Array]  # as each one's `Fitted` has them
    converged: Array


def _linear(
    z: Array,
    inverse: Array,
    tasks: Sequence[Regression],
    own: Array,
    columns: Array,
    imputer: Imputer,
    step: float,
    rng: np.random.Generator,
) -> _Fits:
    """Of these `columns` of z. Given its last residual deviation, which ends its parameters, a model's mode is a draw.

    With A = Z Z' + R and standard normal e and f, A^-1 (Z e + R^(1/2) f) has the covariance A^-1. Matching has a second
    equation without that noise, whose mode is the posterior mean. The deviation is then drawn given the slopes, as in a
    Gibbs sampler. Their noise stands for the degrees of freedom that they took.
    """
    rows, equations = z.shape[1], 2 if imputer is IMPUTERS["matching"] and len(tasks[0].missing) else 1
    used, seen = _used([t.columns for t in tasks], len(z) + own.shape[1]), np.ones((len(tasks), 1, rows), np.float32)
    for task, weights in zip(tasks, seen, strict=True):
        weights[0, task.missing] = 0
    lasts = [np.append(np.zeros(equations * len(t.columns)), 1) if t.start is None else t.start for t in tasks]
    sds = np.array([max(last[-1], 0.01) for last in lasts], np.float32)[:, None, None]
    observed, counts = z[columns][:, None], seen.sum(2, keepdims=True)
    targets, ridge = observed.repeat(equations, 1), _spread([task.ridge for task in tasks], used)
    targets[:, :1] += sds * noise.sample(noise.NORMAL, rng, np.empty_like(seen))
    targets *= seen
    prior_mean = np.zeros((len(tasks), equations, used.shape[2]), np.float32)
    spread = np.divide(sds, np.sqrt(ridge), out=np.zeros_like(ridge), where=used)[..., 1:]
    prior_mean[:, :1, 1:] = spread * rng.standard_normal(spread.shape, np.float32)
    models = Models(
        *(own, seen, targets, np.ones((len(tasks), 1), np.float32), used, ridge, prior_mean),
        across=np.eye(equations, dtype=np.float32) * rows / counts,
        of_cuts=np.empty((len(tasks), 0, 0), np.float32),
        left_out=(inverse[columns] / np.sqrt(inverse[columns, columns])[:, None])[:, None],
        tolerance=step * used.sum(2, np.float32, keepdims=True) * sds**2,
    )
    start = _spread([last[:-1] for last in lasts], used)
    modes, etas, converged = together.fit_together(z, inverse, together.linear, models, start)
    residuals = (observed - etas[:, :1]) * seen
    drawn = np.sqrt(np.einsum("mer,mer->m", residuals, residuals) / rng.chisquare(np.maximum(counts.ravel(), 3)))
    parameters = [np.append(slopes, sd) for slopes, sd in zip(_gathered(modes, used), drawn, strict=True)]
    return _Fits(modes, etas, parameters, converged)


def _logit(
    z: Array,
    inverse: Array,
    tasks: Sequence[Regression],
    own: Array,
    imputer: Imputer,
    step: float,
    rng: np.random.Generator,
) -> _Fits:
    """Each is preconditioned by the Hessian that it has without slopes.

    Its variable stays in the inverse. That lengthens the steps along its slopes, where a logit's likelihood is flatter.
    """
    logits, starts = zip(*(bootstrapped_logit(task, rng, imputer.cumulative) for task in tasks), strict=True)
    classes, weights = np.array([[each.classes] for each in logits]), np.array([[each.weights] for each in logits])
    counts, size, rows = np.array([each.counts for each in logits]), len(z) + own.shape[1], z.shape[1]
    total, free = counts.sum(1)[:, None, None], counts.shape[1] - 1
    by_class = (classes == np.arange(free + imputer.cumulative, dtype=np.int32)[:, None]) * weights
    if imputer.cumulative:
        weights, below = by_class[:, :-1] + by_class[:, 1:], counts.cumsum(1)[:, :-1, None] / total
        across = 3 * rows / (total - (counts**3).sum(1)[:, None, None] / total**2)
        of_cuts = 1 / (total * np.maximum(below, below.swapaxes(1, 2)) * (1 - np.minimum(below, below.swapaxes(1, 2))))
    else:
        across = rows / counts[:, :1, None] + np.eye(free) * rows / counts[:, 1:, None]
        of_cuts, counts = np.empty((len(tasks), 0, 0)), counts[:, :1]
    slopes = _used([each.columns for each in logits], size + of_cuts.shape[1])
    used = slopes | (np.arange(slopes.shape[2]) >= size)
    models = Models(
        *(own, weights, by_class[:, :free], counts.astype(np.float32), used),
        ridge=_spread([each.ridge for each in logits], slopes),
        prior_mean=_spread([each.prior_mean for each in logits], slopes),
        across=across.astype(np.float32),
        of_cuts=of_cuts.astype(np.float32),
        left_out=np.empty((len(tasks), 0, len(z)), np.float32),
        tolerance=np.array([step * each.prior_mean.size for each in logits], np.float32)[:, None, None],
    )
    scores = together.cumulative if imputer.cumulative else together.multinomial
    modes, etas, converged = together.fit_together(z, inverse, scores, models, _spread(starts, used))
    return _Fits(modes, etas, _gathered(modes, used), converged)


def _used(places: Sequence[Array], size: int) -> Array:
    """A mask of (models, 1, size)."""
    used = np.zeros((len(places), 1, size), bool)
    for mask, own in zip(used, places, strict=True):
        mask[0, own] = True
    return used


def _spread(values: Sequence[Array], used: Array) -> Array:
    """(models, equations, places) with each model's runs of values in the places `used`, and zero elsewhere."""
    flat = np.concatenate(values)
    out = np.zeros((len(used), len(flat) // np.count_nonzero(used), used.shape[2]), np.float32)
    out[np.broadcast_to(used, out.shape)] = flat
    return out


def _gathered(values: Array, used: Array) -> list[Array]:
    """The reverse of `_spread`."""
    flat = values[np.broadcast_to(used, values.shape)].astype(float)
    return np.split(flat, values.shape[1] * used.sum((1, 2)).cumsum()[:-1])

"""Each variable's share of the outcome's variance: its Shapley value over Var(x'b) plus all variance components."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from miknock_core.base.arrays import Array
from miknock_core.base.seeds import stream
from miknock_core.design.grouping import Grouping
from miknock_core.models.fits import Fit
from miknock_core.models.model import Estimates, remembered
from miknock_core.models.moments import Moments
from miknock_core.models.pooling import pool
from miknock_core.models.sample import EstimationRows
from miknock_core.models.shapley import SHIFTS, Game, Solver
from miknock_core.models.tables import CONFIDENCE

Players = tuple[tuple[str, tuple[str, ...]], ...]  # each a name, and its variables

BUDGET = 6e7  # for all imputations of one level, in the units of `Game.order_cost`
FEWEST_ORDERS, MOST_ORDERS = 160, 4000
LEVEL_COLUMNS = {2: ("within", "between"), 3: ("within", "between", "above")}

# Of the intervals.
REPLICATES = 100  # at least; fewer clusters or replicate weights are gone through several times
STEP = 0.01
JOINT_CELLS = 50_000  # of the Gram matrices of the replicates that are taken together
STEP_BUDGET = 4e5  # for the shares at one step, in the units of `Game.order_cost`
FEWEST_STEP_ORDERS, MOST_STEP_ORDERS = 4, 32


@dataclass(frozen=True, eq=False)
class Shares:
    table: pd.DataFrame  # variable, share, unique; with clusters also the share's parts, named by `LEVEL_COLUMNS`
    each: Array  # (imputations, players) the shares in each imputation alone
    orders: int | None  # that were sampled; None if all were enumerated


def has_shares(estimates: Estimates | None) -> bool:
    """Estimates that did not converge give x'b no variance to share."""
    if estimates is None or len(estimates.positions) < 2:
        return False
    return all(fit.converged and np.isfinite(fit.components).all() for fit in estimates.fits.each)


def game_of(estimates: Estimates, players: Players) -> Game:
    places = {name: place for place, (_, names) in enumerate(players) for name in names}
    needs = np.zeros((len(estimates.positions) - 1, len(players)), bool)
    for row, column in zip(needs, estimates.coding.columns[1:], strict=True):
        row[[places[name] for name in column.term.parents]] = True
    return Game(needs)


@remembered
def shares(estimates: Estimates, players: Players) -> Shares:
    """The part within clusters is the Shapley value of the columns' deviations from their cluster means.

    The part between them is the rest. So the parts add up to each share, and to the variance of x'b at each level.
    The orders do not depend on the run's seed, so one model always has the same shares.
    """
    game, fits, rng = game_of(estimates, players), estimates.fits.each, stream(0, "importance")
    orders = np.clip(BUDGET / game.order_cost, FEWEST_ORDERS, MOST_ORDERS)
    orders = 2 * SHIFTS * int(np.ceil(orders / len(fits) / (2 * SHIFTS)))
    exact = game.enumeration_cost * len(fits) <= 2 * BUDGET
    gains, unique = [], []
    for k, fit in enumerate(fits):
        solve = game.enumerated if exact else game.sampled(orders, rng)
        covariances = _covariances(estimates.design.moments(k, estimates.positions), estimates.sample)
        gains.append(_summed(solve, covariances, np.tile(fit.beta, (len(covariances), 1)), estimates.directions))
        unique.append(_summed(game.unique, covariances[-1:], fit.beta[None], estimates.directions)[0])
    by_level: Array = np.array(gains)
    totals = by_level[:, -1].sum(1) + [fit.components.sum() for fit in fits]
    up_to = by_level.mean(0) / totals.mean()
    table = pd.DataFrame(
        {"variable": [name for name, _ in players], "share": up_to[-1], "unique": np.mean(unique, 0) / totals.mean()}
    )
    parts = zip(LEVEL_COLUMNS.get(len(up_to), ()), np.diff(up_to, axis=0, prepend=0).round(12), strict=False)
    each = by_level[:, -1] / totals[:, None]
    return Shares(table.assign(**dict(parts)), each, None if exact else orders * len(fits))


def _summed(solve: Solver, covariances: Array, betas: Array, directions: Array) -> Array:
    """(sets, players), over the directions of the linear predictors."""
    slopes = betas.reshape(len(betas), -1, len(directions))[:, 1:]
    return np.sum([solve(covariances, slopes @ direction) for direction in directions], 0)


def _covariances(moments: Moments, sample: EstimationRows) -> Array:
    """Of the columns but the intercept: within clusters, within the level above them, and overall, as they apply."""
    total = moments.total
    grams, weights = [moments.within] * bool(sample.random), moments.weights * moments.sizes
    for above in sample.homes:
        deviations = (moments.means.T - above.spread(above.means(moments.means.T, weights))) * np.sqrt(weights)
        grams.append(moments.within + deviations @ deviations.T)
    grams.append(total - np.outer(total[0], total[0]) / total[0, 0])
    return np.asarray(np.array(grams)[:, 1:-1, 1:-1] / total[0, 0])


@dataclass(frozen=True)
class _Replication:
    count: int
    df: float
    # r -> the rows that it reweights, and the relative changes, scaled so that a mean of squares is the variance
    change: Callable[[int], tuple[Array | slice, Array]]


@remembered
def share_intervals(estimates: Estimates, players: Players) -> Array:
    """(2, players) the low and the high ends; NaN if the model has no standard errors.

    A share is a function of the columns' covariance, the coefficients and the residual variance, so no refit is needed.
    Each replicate reweights the rows as the design's replicate does, or as a jackknife of the clusters, and draws the
    coefficients from their estimated distribution. It takes that step scaled down, in both directions: the first
    difference gives the share's variance, and the second its bias, which matters near zero, where chance alone gives a
    variable a share. The ends are symmetric in the root of the share, which is nearly normal, and then widened
    by the bias on its side.
    """
    found, fits = shares(estimates, players), estimates.fits.each
    share = found.table["share"].to_numpy()
    if np.isnan(estimates.df).any():
        return np.full((2, len(players)), np.nan)
    game, rng = game_of(estimates, players), stream(0, "importance intervals")
    replication = _replication(estimates, rng)
    total = replication.count * math.ceil(max(REPLICATES, len(fits)) / replication.count)
    orders = 2 * int(np.clip(STEP_BUDGET / game.order_cost, FEWEST_STEP_ORDERS, MOST_STEP_ORDERS) / 2)
    differences, together = [], max(JOINT_CELLS // len(estimates.positions) ** 2, 1)
    for k, fit in enumerate(fits):
        solve = game.enumerated if game.enumeration_cost <= STEP_BUDGET / 16 else game.sampled(orders, rng)
        perturbed, own = _Perturbed(estimates, k, fit, solve), range(k, total, len(fits))
        for some in (own[start : start + together] for start in range(0, len(own), together)):
            moves = [perturbed.move(*replication.change(r % replication.count), rng) for r in some]
            differences.append(perturbed.differences(*map(np.array, zip(*moves, strict=True))))
    first, second = np.concatenate(differences, axis=1)
    squares = first * first
    # Satterthwaite: a variance that rests on a few influential clusters has few degrees of freedom.
    own_df = 2 * replication.count * squares.mean(0) ** 2 / np.maximum(squares.var(0), 1e-300)
    df, variances = np.minimum(own_df, replication.df).clip(1), np.tile(squares.mean(0), (len(fits), 1))
    pooled = pool(np.sqrt(found.each.clip(0)), variances, df, estimates.design.versions)
    with np.errstate(invalid="ignore"):
        reach = np.nan_to_num(stdtrit(pooled.df, (1 + CONFIDENCE) / 2) * pooled.std_error)
    root, bias = np.sqrt(share.clip(0)), second.mean(0)
    return np.array([(root - reach).clip(0) ** 2 - bias.clip(0), (root + reach) ** 2 + (-bias).clip(0)]).clip(0, 1)


def _replication(estimates: Estimates, rng: np.random.Generator) -> _Replication:
    data, sample = estimates.design.dataset, estimates.sample
    # A column that few units bear on shows in its own player's degrees of freedom, and must not lower the others'.
    freedom = estimates.fits.freedom
    df = float(
        min(estimates.df.min() if freedom is None else min(freedom.model_df.min(), sample.design_df), REPLICATES)
    )
    if (replicates := data.replicate_weights) is not None and data.weights is not None:
        weights, size = data.weights[sample.order], math.sqrt(replicates.shape[1] * data.replicate_scale)

        def reweighted(r: int) -> tuple[Array | slice, Array]:
            changes = replicates[sample.order, r] / weights - 1
            rows = slice(None) if changes.all() else np.flatnonzero(changes)
            return rows, size * changes[rows]

        return _Replication(replicates.shape[1], df, reweighted)
    rows, size = _jackknife(sample.independent, rng)
    if sample.crossed is None:
        return _Replication(len(rows), df, lambda r: (rows[r], np.array(size)))
    others, other_size = _jackknife(sample.crossed, rng)

    def two_way(r: int) -> tuple[Array | slice, Array]:
        """A group of each grouping, so that their variances add. Signs in turn keep the two apart."""
        own, other = rows[r % len(rows)], others[r % len(others)]
        return np.r_[own, other], np.repeat([size, other_size * (-1) ** r], [len(own), len(other)])

    return _Replication(max(len(rows), len(others)), df, two_way)


def _jackknife(units: Grouping, rng: np.random.Generator) -> tuple[list[Array], float]:
    """The rows of each group of units, and the change in their weight."""
    count = min(units.count, REPLICATES)
    groups = (rng.permutation(units.count) % count)[units.codes]
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    return rows, count / math.sqrt(max(count - 1, 1))


class _Perturbed:
    """One imputation's shares near its estimates."""

    def __init__(self, estimates: Estimates, k: int, fit: Fit, solve: Solver) -> None:
        self._family, self._fit, self._solve, self._weights = estimates.family, fit, solve, estimates.sample.weights
        # Single precision is ample for the changes, since only their spread counts.
        self._matrix = estimates.design.matrix(k, estimates.positions).astype(np.float32)
        self._gram = estimates.design.moments(k, estimates.positions).total
        # Not `root_of`, though rounding can turn an eigenvector: stored runs must keep the intervals that they had.
        values, vectors = np.linalg.eigh(fit.covariance)
        self._root = vectors * np.sqrt(values.clip(0))
        self._contrast = np.append(-fit.beta, 1.0)
        self._directions = estimates.directions
        self._residual = fit.components.sum()
        self._centre = self._shares(self._gram[None], fit.beta[None], self._residual[None])

    def move(self, rows: Array | slice, changes: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """How one replicate changes the Gram matrix, the coefficients and the residual variance."""
        part, weights = self._matrix[:, rows], (self._weights[rows] * changes).astype(np.float32)
        gram = ((part * weights) @ part.T).astype(float)
        return gram, self._root @ rng.normal(size=len(self._root)), self._residual_change(gram, rng)

    def differences(self, grams: Array, betas: Array, residuals: Array) -> tuple[Array, Array]:
        """By replicate, the first-order change of the shares' roots, and the second-order change of the shares."""
        up, down = (
            self._shares(self._gram + step * grams, self._fit.beta + step * betas, self._residual + step * residuals)
            for step in (STEP, -STEP)
        )
        return (np.sqrt(up) - np.sqrt(down)) / (2 * STEP), (up + down - 2 * self._centre) / (2 * STEP**2)

    def _residual_change(self, gram: Array, rng: np.random.Generator) -> float:
        """A linear model's follows its reweighted residuals, whatever their tails; the others' comes from the fit."""
        fit, contrast = self._fit, self._contrast
        if self._family.gaussian:
            relative = (contrast @ gram @ contrast) / (contrast @ self._gram @ contrast) - gram[0, 0] / self._gram[0, 0]
            return float(self._residual * relative)
        variance = 0.0 if fit.variance_covariance is None else fit.loadings @ fit.variance_covariance @ fit.loadings
        return math.sqrt(max(np.nan_to_num(variance), 0)) * rng.normal()

    def _shares(self, grams: Array, betas: Array, residuals: Array) -> Array:
        products = grams[:, :-1, :-1] / grams[:, :1, :1]
        covariances = products[:, 1:, 1:] - products[:, 1:, :1] * products[:, :1, 1:]
        gains = _summed(self._solve, covariances, betas, self._directions).clip(0)
        return np.asarray(gains / (gains.sum(1) + residuals)[:, None])

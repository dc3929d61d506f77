"""The variance table: the null model's components beside the full model's, in the outcome's own units, with intervals.

A level's variance plus the noise from the levels below it is a mean square M, as in the analysis of variance. Its
estimate is close to a scaled chi-square even where the variance itself is near zero. Each M is pooled by Rubin's rules
and given Satterthwaite's (1946) degrees of freedom n; then M n / chi-square(n) is a pivot for it, and the quantiles of
any function of the pivots give that function's interval (Weerahandi, 1993). With balanced, complete and normal data,
these are the exact intervals for the level-1 variance and the two-level ICC.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

from miknock_core.base.arrays import Array
from miknock_core.design.coding import ModelColumn
from miknock_core.design.levels import OfATerm
from miknock_core.models.design import Design
from miknock_core.models.families import Family
from miknock_core.models.fits import Fit, Fits, loadings_of
from miknock_core.models.pooling import pool
from miknock_core.models.sample import EstimationRows
from miknock_core.models.tables import CONFIDENCE, RandomEstimate, level_name

Intervals: TypeAlias = dict[str, Array]  # by component, in the outcome's own units

POINTS = 4000
TAILS = np.array([1 - CONFIDENCE, 1 + CONFIDENCE]) / 2
KNOTS = np.linspace(-5, 5, 61)


def correlation_name(term: str) -> str:
    """Of two rows that share a unit of the term of this name, and none below or across it."""
    return "icc" if term == level_name(1) else f"icc_{term}"


def _correlations(parts: Array, terms: Sequence[OfATerm]) -> dict[str, Array]:
    """From each level's variance. Rows that share a unit also share those that hold it."""
    crossed = any(term.crossed for term in terms)
    return {
        correlation_name(level_name(k, term.crossed)): (parts[k] if crossed else parts[k:].sum(0)) / parts.sum(0)
        for k, term in enumerate(terms, 1)
    }


def slope_components(level: str, slopes: Sequence[str]) -> list[str]:
    """The names for the diagonal of a term's G, and then for the entries above it, by rows."""
    pairs = [*slopes, *(f"{first},{second}" for first, second in combinations(slopes, 2))]
    return [level, *(f"slope({name})" for name in slopes), *(f"covariance({pair})" for pair in pairs)]


def variance_table(
    null: Fits | None, full: Fits | None, random: Sequence[RandomEstimate], scale: float, family: Family
) -> pd.DataFrame:
    """A component's share explained is 1 - full / null.

    On a latent scale only the total has a share: Var(x'b) / (Var(x'b) + total) (Snijders and Bosker, 2012).
    """
    before, after = (_components(fits, len(random) + 1) for fits in (null, full))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        explained = np.where(before > 0, 1 - after / before, np.nan)
        if not family.gaussian:  # the latent scale stretches as predictors enter, so the null model is no yardstick
            explained[:] = np.nan
            if full is not None:
                explained[-1] = full.signal / (full.signal + after[-1])
        figures = np.column_stack([before * scale * scale, after * scale * scale, explained]).tolist()
        rows = [row for k in reversed(range(len(random))) for row in _term_rows(random[k], *figures[k + 1])]
        rows += [(level_name(0), *figures[0]), ("total", *figures[-1])]
        shared = _correlations(np.column_stack([before, after])[:-1], random)
        rows += [(name, *pair, math.nan) for name, pair in shared.items()]
    rows += [
        (name, own, family.variance_rows(full)[name], math.nan) for name, own in family.variance_rows(null).items()
    ]
    return pd.DataFrame(rows, columns=["component", "null", "full", "explained"])


def _components(fits: Fits | None, levels: int) -> Array:
    """Each level's, and their total."""
    means = np.full(levels, np.nan) if fits is None else np.mean([fit.components for fit in fits.each], axis=0)
    return np.append(means, means.sum())


def _term_rows(term: RandomEstimate, null: float, mean: float, explained: float) -> Iterator[tuple[Any, ...]]:
    """With slopes, the variance between the units depends on their variables, and the term's own row is that where
    they are zero. Its mean over the rows is what the total, the ICC and the share explained use.
    """
    if term.slopes and (own := term.covariance) is not None:
        entries = [*np.diag(own), *own[np.triu_indices(len(own), 1)]]
        for name, value in zip(slope_components(term.name, term.slopes), entries, strict=True):
            yield name, null if name == term.name else math.nan, value, math.nan
    yield term.component, null, mean, explained


def with_intervals(table: pd.DataFrame, null: Intervals, full: Intervals) -> pd.DataFrame:
    """An interval is stretched to its estimate, which maximum likelihood can put below it where units are few."""
    null = null | {f"{name}_mean": pair for name, pair in null.items()}
    ends: dict[str, Array] = {}
    for model, intervals in (("null", null), ("full", full)):
        low, high = np.transpose([intervals.get(name, (math.nan, math.nan)) for name in table["component"].tolist()])
        estimates = table[model].to_numpy()
        ends |= {f"{model}_low": np.minimum(low, estimates), f"{model}_high": np.maximum(high, estimates)}
    return pd.concat([table, pd.DataFrame(ends)], axis=1)


@dataclass(frozen=True)
class _Setting:
    """What all the mean squares of one model share."""

    values: int  # the number of plausible values
    design_df: float  # of the covariance of the estimates: infinite if it comes from the model
    latent: bool


def variance_intervals(fits: Fits | None, columns: Sequence[ModelColumn], design: Design, latent: bool) -> Intervals:
    """Where the fits allow no intervals, there are none."""
    if fits is None or fits.exact or not fits.converged:
        return {}
    sample = design.sample
    # Maximum likelihood divides a level's sum of squares by its free units, though its columns use some of them up.
    kept = 1 - np.bincount(fits.levels, minlength=len(sample.free_units)) / sample.free_units
    if (kept <= 0).any() or not sample.design_df >= 1:
        return {}
    setting = _Setting(design.versions, sample.design_df, latent)
    try:
        if any(term.places[1:] for term in fits.each[0].random):
            draws = _with_slopes(fits.each, columns, kept, sample, setting)
        else:
            draws = _with_intercepts(fits.each, kept, sample, setting)
    except np.linalg.LinAlgError:  # rounding has left the variances' covariance indefinite
        return {}
    units = {name: 1.0 if name.startswith("icc") else design.scale**2 for name in draws}
    return {name: np.quantile(values, TAILS) * units[name] for name, values in draws.items() if np.ptp(values)}


def _named(pivots: Array, sample: EstimationRows) -> dict[str, Array]:
    """From those of each level's variance."""
    names = [level_name(0), *(level_name(k, term.crossed) for k, term in enumerate(sample.random, 1))]
    parts = np.maximum(pivots, 0.0)
    return dict(zip(names, parts, strict=True)) | {"total": parts.sum(0)} | _correlations(parts, sample.random)


def _with_intercepts(fits: list[Fit], kept: Array, sample: EstimationRows, setting: _Setting) -> dict[str, Array]:
    estimates, covariances = np.array([fit.variances for fit in fits]), np.array([f.variance_covariance for f in fits])
    mixing, normal_df = _mean_squares(fits, estimates.mean(0), sample)
    if setting.latent:
        normal_df[0], kept = np.inf, np.append(1.0, kept[1:])
    return _named(_pivots(estimates, covariances, mixing, normal_df, kept, setting), sample)


def _mean_squares(fits: list[Fit], components: Array, sample: EstimationRows) -> tuple[Array, Array]:
    """The matrix that turns components into mean squares, and their degrees of freedom if all effects are normal.

    Unit j's own estimate has the precision p_j = 1 / (variance + noise_j), and the variance has the information
    sum_j p_j^2 / 2. That matches a mean square of sum p_j / sum p_j^2 on (sum p_j)^2 / sum p_j^2 degrees of freedom.
    Weights w_j enter as in Kish's effective sample size.
    """
    mixing, normal_df, weights = np.eye(len(components)), np.empty(len(components)), sample.unit_weights
    free = sample.units.sizes - bool(sample.random)
    normal_df[0] = (weights @ free) ** 2 / (weights**2 @ free)
    homes = [inner.within(outer) for inner, outer in pairwise(sample.groupings) if not outer.crossed]
    for level in range(1, len(components)):
        if level == 1:
            information = np.maximum(np.mean(np.array([fit.cluster_information for fit in fits]), axis=0), 1e-12)
        elif crossed := sample.crossed:
            information = crossed.sums(sample.units.spread(information / sample.units.sizes))
            weights = np.ones(crossed.count)
        precisions, below = 1 / (components[level] + 1 / information), mixing[0 if sample.crossed else level - 1]
        square = (weights @ precisions) / (weights @ precisions**2)
        mixing[level] += below * (square - components[level]) / (below @ components)
        normal_df[level] = (weights @ precisions**2) ** 2 * square**2 / (weights**2 @ precisions**2)
        for above in homes[level - 1 : level]:
            normal_df[level] *= 1 - above.count / len(precisions)
            information, weights = above.sums(precisions), weights[above.first_rows]
    return mixing, normal_df


def _with_slopes(
    fits: list[Fit], columns: Sequence[ModelColumn], kept: Array, sample: EstimationRows, setting: _Setting
) -> dict[str, Array]:
    """A covariance is a difference of two variances: those of the sum and the difference of the scaled effects."""
    first, normal = fits[0].random[0], np.mean(np.array([fit.normal_covariance for fit in fits]), axis=0)
    estimates, covariances = np.array([f.variances for f in fits]), np.array([f.variance_covariance for f in fits])
    mean, single, above = estimates.mean(0), np.eye(len(normal)), len(kept) - 2
    kept = np.append(1.0, kept[1:]) if setting.latent else kept

    def weights_of(pattern: Array) -> Array:
        """The combination of the parameters that equals sum(pattern * G), for a symmetric pattern."""
        return np.pad(loadings_of(pattern), (1, above))

    def variances(*patterns: Array, higher: int = 0) -> Array:
        """Pivots of level 1, of each sum(pattern * G), and of so many `higher` levels.

        The noise of each is what makes it independent of the level below. A latent scale has no estimate of level 1,
        so there it is what gives a mean square of the level's units the variance that the estimate has.
        """
        picked = np.array([single[0], *map(weights_of, patterns), *single[len(single) - higher :]])
        mixing, levels = np.eye(len(picked)), [0, *[1] * len(patterns), *range(2, 2 + higher)]
        for k in range(1, len(picked)):
            if setting.latent:
                square = np.sqrt(picked[k] @ normal @ picked[k] * sample.free_units[levels[k]] / 2)
                mixing[k, 0] = max(square - picked[k] @ mean, 0.0) / mean[0]
                continue
            below = mixing[k - 1 if levels[k] > 1 and not sample.crossed else 0]
            with_below = normal @ (below @ picked)
            mixing[k] += max(-(picked[k] @ with_below) / (below @ picked @ with_below), 0.0) * below
        squares = mixing @ picked
        normal_df = 2 * (squares @ mean) ** 2 / np.maximum(np.diag(squares @ normal @ squares.T), 1e-100)
        return _pivots(estimates @ picked.T, picked @ covariances @ picked.T, mixing, normal_df, kept[levels], setting)

    products = np.mean([fit.random[0].products for fit in fits], axis=0)
    draws, spreads, in_units = _named(variances(products, higher=above), sample), [], first.in_units(columns)
    names = slope_components(level_name(1), [columns[place].name for place in first.places[1:]])
    draws[f"{names[0]}_mean"] = draws[names[0]]
    for name, effect in zip(names, in_units, strict=False):
        pattern = np.outer(effect, effect)
        draws[name] = np.maximum(variances(pattern)[1], 0.0)
        spreads.append(max(weights_of(pattern) @ normal @ weights_of(pattern), 1e-300) ** 0.25)
    scaled, pairs = in_units / np.array(spreads)[:, None], np.transpose(np.triu_indices(len(spreads), 1))
    for name, (a, b) in zip(names[len(spreads) :], pairs, strict=True):
        _, plus, minus = variances(*(np.outer(both, both) for both in (scaled[a] + scaled[b], scaled[a] - scaled[b])))
        draws[name] = (plus - minus) * spreads[a] * spreads[b] / 4
    return draws


def _pivots(
    estimates: Array, covariances: Array, mixing: Array, normal_df: Array, kept: Array, setting: _Setting
) -> Array:
    """(components, POINTS), from each imputation's estimates and their covariance.

    No mean square counts as more precise than normal effects would make it, since a design-based variance of a
    variance is itself very noisy. A variance on few degrees of freedom is widened by (t / z)^2.
    """
    squares, within = estimates @ mixing.T, mixing @ covariances.mean(0) @ mixing.T
    mean = squares.mean(0)
    complete = np.maximum(np.diag(within) * _widening(setting.design_df), 2 * mean**2 / normal_df)
    pooled = pool(squares, np.broadcast_to(complete, squares.shape), values=setting.values)
    variances = pooled.std_error**2 * _widening(np.where(pooled.df > 0, pooled.df, np.inf))
    joint = within + (np.cov(squares.T) if len(squares) > 1 else 0.0)
    units = np.sqrt(np.maximum(np.diag(joint), np.maximum(variances, 1e-300)))
    correlations = joint / np.outer(units, units)
    np.fill_diagonal(correlations, 1 + 1e-9)
    scores = np.linalg.cholesky(correlations) @ _normal_points()[: len(mean)]
    pivots = np.repeat(mean[:, None], POINTS, 1)
    for k in np.flatnonzero(variances > 1e-20 * mean**2):
        half = max(mean[k] ** 2 / variances[k] * kept[k], 0.25)  # half the degrees of freedom
        pivots[k] *= np.exp(np.interp(scores[k], KNOTS, np.log(half / gammaincinv(half, ndtr(-KNOTS))))) / kept[k]
    return np.linalg.inv(mixing) @ pivots


def _widening(df: Array | float) -> Array:
    return (stdtrit(np.minimum(df, 1e9), TAILS[1]) / ndtri(TAILS[1])) ** 2


@cache
def _normal_points() -> Array:
    """(3, POINTS) spread evenly over three independent normals, so that no interval depends on a seed."""
    plastic = 1.324717957244746  # multiples of its inverse powers fill the square evenly
    fractions = np.outer([1 / POINTS, 1 / plastic, 1 / plastic**2], np.arange(POINTS)) % 1
    return ndtri((fractions.argsort(1).argsort(1) + 0.5) / POINTS)

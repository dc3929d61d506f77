"""Residuals of the rows and of the clusters, from the fit to the first imputation. They are not weighted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, wraps

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri, stdtrit

from miknock_core.analysis.diagnostics.check import Check, Observation, Words, all_clear, concern
from miknock_core.analysis.diagnostics.discrete import conditional
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.doors import hint
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.base.seeds import stream
from miknock_core.design.grouping import Grouping
from miknock_core.design.levels import CLUSTERS, Level, by_level
from miknock_core.models.model import Residuals
from miknock_core.prepare.outcome import looks_like_count

BINS, ROWS_A_BIN = 20, 40
QQ_POINTS = 200
# A departure is reported if it is both beyond chance and large enough to matter.
CHANCE = 0.001
SKEWED, HEAVY_TAILED, UNEQUAL_SPREAD, CURVED, CONTEXTUAL = 1.0, 3.0, 1.5, 0.1, 0.3
FAR_OUT, ABSURD = 5.0, 10.0
MISPLACED = 0.03  # the largest gap between the residuals' distribution function and the normal one

TITLE = "Residuals of the rows"
MEASURES = {
    "rows": "Rows",
    "clusters": "Clusters",
    "units": "Units",
    "misfit": "Misfit along the fitted values (SDs)",
    "sd": "Standard deviation",
    "skewness": "Skewness",
    "kurtosis": "Excess kurtosis",
    "largest": "Largest, standardised",
    "spread_ratio": "Spread, high over low fitted values",
    "correlation": "Correlation with the mean prediction",
}


@dataclass(frozen=True)
class _Rows:
    """The rows' residuals of one kind, and what every kind is checked for: a trend along the fitted values."""

    fit: Residuals
    raw: Array

    @cached_property
    def scale(self) -> float:
        span = float(np.ptp(self.raw)) or 1.0
        return span * (float((self.raw / span).std()) or 1.0)

    @cached_property
    def z(self) -> Array:
        return (self.raw - self.raw.mean()) / self.scale

    @cached_property
    def binned(self) -> pd.DataFrame:
        return _binned(self.fit, self.z)

    def check(
        self, concerns: list[Observation], clear: Observation, normal: Array | None, misfit: float, **more: float
    ) -> Check:
        """`normal` are the values that should follow a normal distribution, if any should."""
        shown = self.binned.assign(**{k: self.binned[k] * self.scale for k in ("residual", "spread", "std_error")})
        reach = 2 * shown["std_error"]
        tables = {"binned": shown.assign(low=shown["residual"] - reach, high=shown["residual"] + reach)}
        measures = {"rows": len(self.z), "misfit": misfit}
        if normal is not None:
            measures |= {"sd": self.scale, **_shape(normal), **more}
            tables["qq"] = _qq(normal).iloc[_with_tails(len(normal))].reset_index(drop=True)
        if len(self.binned) < 2:
            clear = all_clear(say_no_trend_checked, normal=normal is not None)
        return Check("residuals", TITLE, concerns or [clear], {"summary": _summary(measures), **tables})


def _of_a_fit(check: Callable[[Result, Residuals], Check]) -> Callable[[Result], Check]:
    @wraps(check)
    def checked(result: Result) -> Check:
        if (fit := result.estimates.residuals() if result.estimates else None) is None:
            return Check("residuals", TITLE, [concern(say_no_fit, serious=True)])
        return check(result, fit)

    return checked


@_of_a_fit
def check_normal_residuals(result: Result, fit: Residuals) -> Check:
    rows = _Rows(fit, fit.observed - fit.fitted)
    misfit, concerns = _curvature(rows.binned, linear=True)
    ratio, unequal = _spread(rows.binned, result.model.errors == "model")
    concerns += [*unequal, *_outlying_rows(rows.z, fit), *_not_normal(rows.z)]
    if concerns and len(result.settings.outcome) == 1 and looks_like_count(fit.observed.round(6)):
        types = result.settings.types | {result.dataset.outcome.name: "count"}
        concerns = [concern(say_like_count, changes={"types": types})]
    return rows.check(concerns, all_clear(say_well_behaved, normal=True), rows.z, misfit=misfit, spread_ratio=ratio)


@_of_a_fit
def check_fitted_shares(result: Result, fit: Residuals) -> Check:
    rows = _Rows(fit, fit.observed - fit.fitted)
    misfit, concerns = _curvature(rows.binned, linear=False)
    check = rows.check(concerns, all_clear(say_well_behaved, normal=False), None, misfit=misfit)
    if not result.model.outcome_levels:
        return check
    tables = check.tables | {"summary": _summary({"rows": result.model.rows, "misfit": misfit})}
    return replace(check, tables=tables, subject="Observed less fitted shares, over all the outcome's levels,")


@_of_a_fit
def check_quantile_residuals(result: Result, fit: Residuals) -> Check:
    if (given := conditional(result)) is None:
        return check_fitted_shares(result)
    rows = _Rows(fit, given.quantile_residuals(stream(result.settings.seed, "quantile residuals")))
    misfit, concerns = _curvature(rows.binned, linear=False)
    ratio, unequal = _spread(rows.binned, model_errors := result.model.errors == "model")
    concerns += [concern(say_uneven_quantiles, ratio=ratio, model_errors=model_errors)] if unequal else []
    concerns += [*_outlying_rows(rows.raw, fit), *_not_standard_normal(rows.raw, model_errors)]
    check = rows.check(concerns, all_clear(say_quantiles_clear), rows.raw, misfit=misfit, spread_ratio=ratio)
    return replace(check, subject="Randomised quantile residuals")


def say_no_fit(_: Columns) -> Words:
    return Words(
        "The model could not be fitted, or left no residuals to look at.",
        "Read the warnings about the model: they name the cause.",
    )


def say_like_count(_: Columns) -> Words:
    return Words(
        "The residuals do not suit a linear model, and the outcome looks like a count.",
        "If it is one, a count's model allows for its skew and for a spread that grows with its mean.",
        "Run again as a count",
    )


def _cost_of_scatter(model_errors: bool) -> str:
    if model_errors:
        return f"The standard errors rest on the model's distribution, so use robust ones{hint('errors', 'robust')}."
    return "The standard errors allow for that, but the variances rest on the model's distribution."


def say_uneven_quantiles(_: Columns, ratio: float, model_errors: bool) -> Words:
    return Words(
        f"The randomised quantile residuals spread {ratio:.2g} times as widely at high fitted values as at low ones.",
        _cost_of_scatter(model_errors),
    )


def say_well_behaved(_: Columns, normal: bool) -> Words:
    if normal:
        return Words("The residuals are roughly normal, with an even spread and no trend along the fitted values.")
    return Words("The observed shares follow the fitted probabilities over their whole range.")


def say_quantiles_clear(_: Columns) -> Words:
    return Words("The randomised quantile residuals are roughly normal, with an even spread and no trend.")


def say_no_trend_checked(_: Columns, normal: bool) -> Words:
    unchecked = "The rows, or their distinct fitted values, are too few to check for a trend or an uneven spread."
    seen = "The residuals show no clear departure from a normal distribution. " if normal else ""
    return Words(seen + unchecked, "Judge the model's form from what you know of the data.")


def check_effects(level: Level, result: Result) -> Check | None:
    """Of the units of this random term, if the model has it."""
    fit = result.estimates.residuals() if result.estimates else None
    terms = {own: (term, fit.scores[k]) for k, (own, term) in enumerate(by_level(result.model.random))} if fit else {}
    if result.estimates is None or fit is None or level not in terms:
        return None
    term, z = terms[level]
    if z is None or term.effects is None:
        return Check(level.check, level.residuals, [all_clear(say_no_variance, level=level)])
    names, measures = (
        term.effects["cluster"].to_numpy(),
        {"clusters" if level is CLUSTERS else "units": len(z), **_shape(z)},
    )
    concerns = [*_outlying_clusters(z, names, level), *_not_normal(z, level)]
    if level is CLUSTERS:  # the remedy is their means
        measures["correlation"], contextual = _contextual(z, result.estimates.sample.units.means(fit.fixed))
        concerns += contextual
    tables = {"summary": _summary(measures), "qq": _qq(z).assign(cluster=names[np.argsort(z)])}
    clear = all_clear(say_normal_effects, level=level, clusters=len(z))
    return Check(level.check, level.residuals, concerns or [clear], tables)


def say_no_variance(_: Columns, level: Level) -> Words:
    return Words(f"The model leaves no variance {level.between}, so no effects to check.")


def say_normal_effects(_: Columns, level: Level, clusters: int) -> Words:
    return Words(f"The effects of the {clusters:,} {level.units} look like a sample from a normal distribution.")


def _summary(measures: dict[str, float]) -> pd.DataFrame:
    values = np.array(list(measures.values()), float)
    return pd.DataFrame({"measure": [MEASURES[name] for name in measures], "value": values})


def _shape(z: Array) -> dict[str, float]:
    standard = (z - z.mean()) / (z.std() or 1.0)
    squares = standard * standard
    return {
        "skewness": float((squares * standard).mean()),
        "kurtosis": float((squares * squares).mean() - 3),
        "largest": float(np.abs(z).max()),
    }


def _qq(z: Array) -> pd.DataFrame:
    return pd.DataFrame({"expected": ndtri((np.arange(len(z)) + 0.5) / len(z)), "observed": np.sort(z)})


def _with_tails(count: int) -> Array:
    """Ranks to draw: every extreme one, and an even sample of the rest."""
    tail = np.arange(min(count, QQ_POINTS // 10))
    even = np.linspace(0, count - 1, QQ_POINTS - 2 * len(tail)).astype(int)
    return np.arange(count) if count <= QQ_POINTS else np.unique([*tail, *even, *(count - 1 - tail)])


def _binned(fit: Residuals, z: Array) -> pd.DataFrame:
    # By the fixed part: shrinkage gives the residuals a false trend along fitted values that include cluster effects.
    bins = Grouping.by_quantiles(fit.fixed, min(BINS, max(len(z) // ROWS_A_BIN, 1))).codes
    rows = np.bincount(bins)
    means = np.bincount(bins, z) / rows
    spread = np.sqrt(np.bincount(bins, (z - means[bins]) ** 2) / np.maximum(rows - 1, 1))
    fitted = np.bincount(bins, fit.fitted) / rows
    table = {"fitted": fitted, "residual": means, "spread": spread, "std_error": spread / np.sqrt(rows), "rows": rows}
    return pd.DataFrame(table)


def _curvature(binned: pd.DataFrame, linear: bool) -> tuple[float, list[Observation]]:
    means, rows = binned["residual"].to_numpy(), binned["rows"].to_numpy()
    # A bin of a binary outcome may hold one value only, which does not make its mean certain.
    variances = np.maximum(binned["spread"].to_numpy(), 1.0) ** 2 / rows
    misfit = math.sqrt(max((rows @ means**2 - len(rows) + 1) / rows.sum(), 0.0))
    if misfit < CURVED or not chdtrc(len(rows) - 1, (means**2 / variances).sum()) < CHANCE:
        return misfit, []
    return misfit, [concern(say_curved, linear=linear)]


def say_curved(_: Columns, linear: bool) -> Words:
    transform = " If all effects grow together, transform the outcome." if linear else ""
    return Words(
        "The residuals bend along the fitted values, so the effects are not simply linear and additive.",
        f"Declare a curve{hint('curve')} or an interaction{hint('interaction')} where you expect one.{transform}",
    )


def _spread(binned: pd.DataFrame, model_errors: bool) -> tuple[float, list[Observation]]:
    part = max(len(binned) // 4, 1)
    ends = [(end["spread"].to_numpy(), end["rows"].to_numpy()) for end in (binned[:part], binned[-part:])]
    low, high = (math.sqrt(np.average(spread**2, weights=rows)) for spread, rows in ends)
    if len(binned) < 2 or min(low, high) == 0:
        return math.nan, []
    noise = math.sqrt(sum(0.5 / rows.sum() for _, rows in ends))
    if abs(math.log(high / low)) < max(math.log(UNEQUAL_SPREAD), -ndtri(CHANCE / 2) * noise):
        return high / low, []
    return high / low, [concern(say_uneven, ratio=high / low, model_errors=model_errors)]


def say_uneven(_: Columns, ratio: float, model_errors: bool) -> Words:
    finding = f"The residuals spread {ratio:.2g} times as widely at high fitted values as at low ones."
    cure = "try the outcome's logarithm" if ratio > 1 else "a ceiling on the scores is the usual cause"
    step = f"The standard errors assume an even spread, so use robust ones{hint('errors', 'robust')}; {cure}."
    if not model_errors:
        step = "The standard errors allow for that, but the level-1 variance is only an average."
    return Words(finding, step)


def _not_normal(z: Array, level: Level | None = None) -> Iterator[Observation]:
    """Of a level's effects, or else of the rows' residuals."""
    skewness, kurtosis, _ = _shape(z).values()
    if abs(skewness) > max(SKEWED, 4 * math.sqrt(6 / len(z))):
        yield concern(say_skewed, level=level, skewness=skewness)
    elif kurtosis > max(HEAVY_TAILED, 5 * math.sqrt(24 / len(z))):
        yield concern(say_heavy_tailed, level=level, kurtosis=kurtosis)


def say_skewed(_: Columns, level: Level | None, skewness: float) -> Words:
    return _departure(level, f"are skewed to the {'right' if skewness > 0 else 'left'} ({skewness:.1f})")


def say_heavy_tailed(_: Columns, level: Level | None, kurtosis: float) -> Words:
    return _departure(level, f"have heavier tails than a normal's (excess kurtosis {kurtosis:.1f})")


def _departure(level: Level | None, found: str) -> Words:
    if level is None:
        step = "With many rows the coefficients are robust to that; with few, transform the outcome and compare."
        return Words(f"The residuals {found}.", step)
    step = f"The coefficients are robust to that, but read {level.reading} with care."
    return Words(f"The {level.adjective} effects {found}.", step)


def _not_standard_normal(z: Array, model_errors: bool) -> Iterator[Observation]:
    """Kolmogorov's distance, which exceeds sqrt(ln(2 / a) / 2n) with a chance of at most a."""
    distance = float(np.abs(ndtr(np.sort(z)) - (np.arange(len(z)) + 0.5) / len(z)).max())
    if distance > max(MISPLACED, math.sqrt(math.log(2 / CHANCE) / (2 * len(z)))):
        yield concern(say_other_distribution, distance=distance, model_errors=model_errors)


def say_other_distribution(_: Columns, distance: float, model_errors: bool) -> Words:
    return Words(
        f"The randomised quantile residuals are not normal: their distribution is off by up to {distance:.0%}.",
        f"Heaps at round numbers, a ceiling and excess zeros are the usual causes. {_cost_of_scatter(model_errors)}",
    )


def _outlying_rows(z: Array, fit: Residuals) -> Iterator[Observation]:
    far, worst = np.abs(z) > max(FAR_OUT, -ndtri(CHANCE / len(z))), int(np.abs(z).argmax())
    if far.any():
        miss, outcome = float(abs(z[worst])), fit.observed[worst]
        yield concern(
            say_outlying_rows, serious=miss > ABSURD, rows=int(far.sum()), limit=FAR_OUT, outcome=outcome, miss=miss
        )


def say_outlying_rows(_: Columns, rows: int, limit: float, outcome: float, miss: float) -> Words:
    return Words(
        f"The fit misses {counted(rows, 'row')} by more than {limit:g} standard deviations; the worst, "
        f"with outcome {outcome:.6g}, by {miss:.0f}.",
        "Look for typing errors, and for a missing code that was read as a number.",
    )


def _outlying_clusters(z: Array, names: Array, level: Level) -> Iterator[Observation]:
    # An outlier inflates the very variance that standardises it, so measure it against the other clusters.
    others = np.sqrt(np.maximum((z @ z - z**2) / (len(z) - 1), 1e-12))
    limit = -stdtrit(len(z) - 1, 5 * CHANCE / len(z))
    far = [j for j in np.argsort(-np.abs(z)) if abs(z[j]) > limit * others[j]]
    if far and len(z) > 4:
        yield concern(say_outlying_clusters, level=level, clusters=tuple(names[far]))


def say_outlying_clusters(_: Columns, level: Level, clusters: tuple[str, ...]) -> Words:
    if level is not CLUSTERS:
        finding = f"Far from the other {level.units}, and inflating their variance: {listing(clusters)}."
    elif len(clusters) == 1:
        finding = f"Cluster {listing(clusters)} lies far from the rest, and inflates the level-2 variance."
    else:
        finding = f"Clusters {listing(clusters)} lie far from the rest, and inflate the level-2 variance."
    return Words(finding, f"Check the data of such a {level.short}, and compare with a run that leaves it out.")


def _contextual(z: Array, predictions: Array) -> tuple[float, list[Observation]]:
    span = np.ptp(predictions)
    if len(z) < 5 or span <= 1e-12 * np.abs(predictions).max() or not z.std():
        return math.nan, []
    correlation = float(np.corrcoef(z, (predictions - predictions[0]) / span)[0, 1])
    if abs(correlation) < max(CONTEXTUAL, math.tanh(-ndtri(CHANCE / 2) / math.sqrt(len(z) - 3))):
        return correlation, []
    return correlation, [concern(say_contextual, correlation=correlation)]


def say_contextual(_: Columns, correlation: float) -> Words:
    return Words(
        f"The clusters' effects go with the mean prediction for their rows (correlation {correlation:.2f}): the "
        "predictors act differently between clusters than within them, and the coefficients mix the two.",
        f"Declare the cluster means of the main predictors{hint('contextual')}, and run again.",
    )

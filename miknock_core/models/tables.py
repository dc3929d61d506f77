"""From the fits to the model's tables, in the units of the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc, stdtr, stdtrit

from miknock_core.base.arrays import Array
from miknock_core.design.batteries import Battery
from miknock_core.design.coding import ModelColumn
from miknock_core.design.terms import Term
from miknock_core.models.design import Design
from miknock_core.models.families import Family
from miknock_core.models.fits import Fits, RandomFit, each_at_zero, intercepts_of
from miknock_core.models.pooling import Pooled, joint_test, pool
from miknock_core.models.robust import LEAST_DF
from miknock_core.models.sample import DESIGN_BASED, Errors, EstimationRows

CONFIDENCE = 0.95


def complete_df(sample: EstimationRows, levels: Array) -> Array:
    """Each column's degrees of freedom had nothing been missing, from its level: 0 for the rows, 1 for the clusters.

    A level has its units, less those of the level above, less its own columns (the between-within rule); the intercept
    belongs to the top. A design-based error has at most the design's.
    """
    df = (sample.free_units - np.bincount(levels, minlength=len(sample.free_units)))[levels]
    return np.minimum(df, sample.design_df if sample.design_based else np.inf).astype(float)


def pooled_coefficients(fits: Fits, columns: Sequence[ModelColumn], design: Design, df: Array) -> Pooled:
    """Pool, and undo the standardisation. A column whose `df` is NaN keeps its estimate and gets no standard error.

    With y = c + s y* and x_k = c_k + s_k x_k*, a slope is s b_k / s_k,
    and the intercept is c + s (b_0 - sum_k b_k c_k / s_k).
    """
    estimates, variances = np.array([(fit.beta, np.diag(fit.covariance)) for fit in fits.each]).swapaxes(0, 1)
    for k, to_zero in enumerate(each_at_zero(columns)):
        estimates[:, k] = [to_zero @ fit.beta for fit in fits.each]
        variances[:, k] = [to_zero @ fit.covariance @ to_zero for fit in fits.each]
    pooled = pool(estimates, np.where(np.isnan(df), np.nan, variances), df, design.versions)
    units = np.array([design.scale / column.scale for column in columns])
    estimate = pooled.estimate * units
    estimate[0] += design.centre
    fmi = np.where(np.isnan(df), np.nan, pooled.fmi)
    return replace(pooled, estimate=estimate, std_error=pooled.std_error * units, fmi=fmi)


def plain_ends(pooled: Pooled) -> tuple[Array, Array]:
    """Of the t intervals, which do not allow for any selection."""
    with np.errstate(invalid="ignore", over="ignore"):
        margin = stdtrit(pooled.df, (1 + CONFIDENCE) / 2) * pooled.std_error
        return pooled.estimate - margin, pooled.estimate + margin


def coefficient_table(columns: Sequence[ModelColumn], pooled: Pooled, family: Family) -> pd.DataFrame:
    low, high = plain_ends(pooled)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        table = {
            "variable": [column.name for column in columns],
            "level": [column.level or "" for column in columns],
            **({"outcome_level": levels} if any(levels := [column.outcome_level for column in columns]) else {}),
            "estimate": pooled.estimate,
            "std_error": pooled.std_error,
            "df": pooled.df,
            "p_value": 2 * stdtr(pooled.df, -np.abs(pooled.estimate / pooled.std_error)),
            "ci_low": low,
            "ci_high": high,
            "fmi": pooled.fmi,
        }
        if family.ratio is not None:
            table.update(zip(family.ratio.columns, map(np.exp, (pooled.estimate, low, high)), strict=True))
    plain = {f"plain_{name}": table[name] for name in ("ci_low", "ci_high", "p_value")}
    return pd.DataFrame(table | plain | {"shrunk_estimate": pooled.estimate, "finding": ""})


def joint_table(tests: Sequence[tuple[str, float, int, float, float]]) -> pd.DataFrame:
    rows = [(*test, test[-1]) for test in tests]
    return pd.DataFrame(rows, columns=["variable", "statistic", "df1", "df2", "p_value", "plain_p_value"])


def tested(columns: Sequence[ModelColumn], batteries: Sequence[Battery]) -> list[tuple[str, list[int]]]:
    """The rows of that table, each with its places among the columns: each factor, term and battery.

    A curved variable has two: of its spline, and of the bends. With several linear predictors, every variable has one,
    over all of them.
    """
    return [*_tested(columns), *_wholes(columns, batteries)]


def _tested(columns: Sequence[ModelColumn]) -> Iterator[tuple[str, list[int]]]:
    places: dict[Term, list[int]] = {}
    for place, column in list(enumerate(columns))[intercepts_of(columns) :]:
        places.setdefault(column.term, []).append(place)
    for term, own in places.items():
        if term.kind == "curve":
            yield term.name, [*places.get(Term.main(term.name), ()), *own]
        if term.kind != "main" or columns[own[0]].dummy or (own[1:] and Term("curve", term.parents) not in places):
            yield term.own_name, own


def _wholes(columns: Sequence[ModelColumn], batteries: Sequence[Battery]) -> Iterator[tuple[str, list[int]]]:
    """Every column that an item has a part in, so that the null is that no item matters."""
    for battery in batteries:
        if places := [k for k, c in enumerate(columns) if k and not set(c.term.parents).isdisjoint(battery.items)]:
            yield battery.name, places


def single_tests(fits: Fits, df: Array, values: int) -> Array:
    """(columns, 3) as `wald_test`, of each coefficient by itself. It agrees with the coefficient's own t test."""
    estimates, variances = np.array([(fit.beta, np.diag(fit.covariance)) for fit in fits.each]).swapaxes(0, 1)
    known = (df > 0) & (variances.mean(0) > 0) & np.isfinite(variances).all(0)
    pooled = pool(estimates, np.where(known, variances, np.nan), np.where(known, df, np.nan), values)
    statistics = (pooled.estimate / pooled.std_error) ** 2
    return np.column_stack([statistics, pooled.df, fdtrc(1, np.minimum(pooled.df, 1e9), statistics)])


def wald_test(places: list[int], fits: Fits, df: Array, values: int, errors: Errors) -> tuple[float, float, float]:
    """D1 for the k > 1 coefficients at `places`: the statistic, its denominator degrees of freedom and p-value.

    A covariance that rests on the units, on d degrees of freedom, has too large an inverse. It is multiplied by
    d / (d - k + 1), and the test then has d - k + 1: the adjusted Wald test (Korn and Graubard, 1990). A robust one
    that has too few left gives way to the model's, if that allows for the units.
    """
    estimates, cells, size = np.array([fit.beta[places] for fit in fits.each]), np.ix_(places, places), len(places)
    least, within = float(df[places].min()), np.array([fit.covariance[cells] for fit in fits.each])
    if (freedom := fits.freedom) is not None and least > 0:
        least = freedom.jointly(places, df)
        if freedom.modelled[places].all() or (freedom.fallback and least - size + 1 < LEAST_DF):
            own = (fit.covariance if fit.model_covariance is None else fit.model_covariance for fit in fits.each)
            return joint_test(
                estimates, np.array([each[cells] for each in own]), freedom.model_df[places].min(), values
            )
    if freedom is not None or errors in DESIGN_BASED:
        left = least - size + 1
        least, within = left, within * least / max(left, 1)
    return joint_test(estimates, within, least, values)


@dataclass(frozen=True)
class RandomEstimate:
    """One random term of a model, in the data's own units. A model that could not be fitted has no estimates."""

    name: str  # of its row in the table of variances
    units: int
    slopes: tuple[str, ...] = ()
    covariance: Array | None = None  # of the intercept where the slopes' variables are zero, and the slopes
    effects: pd.DataFrame | None = None  # cluster, rows, effect, std_error
    slope_effects: pd.DataFrame | None = None  # variable, then as `effects`: departures from its mean slope
    crossed: str = ""  # as its grouping has it

    @property
    def component(self) -> str:
        """The row of the table of variances that the total and the ICC use: with slopes, its mean over the rows."""
        return f"{self.name}_mean" if self.slopes else self.name


def level_name(level: int, crossed: str = "") -> str:
    """Of the rows at 0, and then of each random term."""
    return f"crossed({crossed})" if crossed else f"level{level + 1}"


def random_estimates(fits: Fits | None, columns: Sequence[ModelColumn], design: Design) -> Iterator[RandomEstimate]:
    for k, units in enumerate(design.sample.groupings):
        known = RandomEstimate(level_name(k + 1, units.crossed), units.count, crossed=units.crossed)
        about = {"cluster": units.names, "rows": units.sizes}
        yield (
            known if fits is None else _pooled_term(known, [fit.random[k] for fit in fits.each], columns, about, design)
        )


def _pooled_term(
    known: RandomEstimate, each: list[RandomFit], columns: Sequence[ModelColumn], about: dict[str, Any], design: Design
) -> RandomEstimate:
    def table(found: list[tuple[Array, Array]], unit: float, **named: str) -> pd.DataFrame:
        effects, variances = np.array(found).swapaxes(0, 1)
        pooled = pool(effects, np.maximum(variances, 0.0), values=design.versions)
        return pd.DataFrame({**named, **about, "effect": pooled.estimate * unit, "std_error": pooled.std_error * unit})

    slopes, in_units = tuple(columns[c].name for c in each[0].places[1:]), design.scale * each[0].in_units(columns)
    covariance = in_units @ np.mean([fit.covariance for fit in each], axis=0) @ in_units.T
    if each[0].exhausted:
        covariance[0] = covariance[:, 0] = np.nan
    tables = [
        table([(fit.effects[:, k], fit.effect_covariances[:, k, k]) for fit in each], in_units[k, k], variable=name)
        for k, name in enumerate(slopes, 1)
    ]
    effects = table([fit.intercepts for fit in each], design.scale)
    together = pd.concat(tables, ignore_index=True) if tables else None
    return replace(known, slopes=slopes, covariance=covariance, effects=effects, slope_effects=together)

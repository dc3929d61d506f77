"""A fitted model: its tables, pooled over the imputations, and the fits behind them."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.machine import one_blas_thread
from miknock_core.base.notices import Notice
from miknock_core.design.batteries import Battery
from miknock_core.design.coding import Coding, ModelColumn, for_levels
from miknock_core.design.terms import Term
from miknock_core.models.design import Design
from miknock_core.models.families.family import Family, Measure
from miknock_core.models.fits import Fits, predictors_of
from miknock_core.models.pooling import Pooled
from miknock_core.models.sample import Errors, EstimationRows
from miknock_core.models.tables import RandomEstimate, pooled_coefficients, single_tests, tested, wald_test

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Model:
    """What cannot be estimated is NaN, and a notice says why. A column left out of the fit has no row."""

    variables: tuple[str, ...]
    family: str  # the name of its Family, such as "linear" or "logit"
    errors: Errors
    rows: int
    coding: Coding
    # variable, level, [outcome_level,] estimate, std_error, df, p_value, ci_low, ci_high, fmi;
    # then the columns of the family's ratio, such as odds_ratio, odds_ratio_low, odds_ratio_high
    coefficients: pd.DataFrame
    variance: pd.DataFrame  # component, null, full, explained, null_low, null_high, full_low, full_high
    joint_tests: pd.DataFrame  # variable, statistic, df1, df2, p_value; one row a factor or a term
    random: tuple[RandomEstimate, ...] = ()  # one a random term, the clusters first
    notices: tuple[Notice, ...] = ()
    references: dict[str, str] = field(default_factory=dict)  # factor -> the reference level that the fit used
    pooled: int = 1  # the number of fits behind Rubin's rules; 0 if the model could not be fitted
    separated: bool = False  # whether a prior holds some of the estimates finite
    # With plausible values, the part of each coefficient's fmi that the gaps cause; None if it cannot be told apart.
    fmi_of_gaps: Array | None = None
    shape: Array = field(default_factory=lambda: np.empty(0))  # the family's own parameters
    outcome_levels: tuple[str, ...] = ()  # the reference, and then those that have coefficients of their own

    @property
    def columns(self) -> tuple[ModelColumn, ...]:
        """Of the slopes, which are the last rows of `coefficients`."""
        return for_levels(self.coding.columns[1:], self.outcome_levels[1:])

    @property
    def equations(self) -> dict[str, "Model"]:
        """Each linear predictor as a model by itself, under what it compares. A single one has no name."""
        table, levels = self.coefficients, self.outcome_levels
        rows = {f"{level} vs {levels[0]}": table[table["outcome_level"] == level] for level in levels[1:]}
        return {name: replace(self, coefficients=own, outcome_levels=()) for name, own in rows.items()} or {"": self}

    @property
    def labelled(self) -> pd.DataFrame:
        """`coefficients`, with any outcome level as a part of `level`. A variable and a level then name one row."""
        table, levels = self.coefficients, self.outcome_levels
        if not levels[1:]:
            return table
        pairs = zip(table["level"], table["outcome_level"], strict=True)
        labels = [label_of(level, own, levels) for level, own in pairs]
        return table.assign(level=labels).drop(columns="outcome_level")

    @property
    def slopes(self) -> pd.DataFrame:
        """The rows of `coefficients` that belong to `columns`."""
        return self.coefficients.iloc[len(self.coefficients) - len(self.columns) :]

    @property
    def terms(self) -> tuple[Term, ...]:
        """Its curves, interactions and cluster means."""
        return tuple(term for term in self.coding.terms if term.kind != "main")

    @property
    def entangled(self) -> list[str]:
        """The variables in a curve or an interaction. No one coefficient is their effect."""
        return list(dict.fromkeys(name for term in self.terms if term.kind != "mean" for name in term.parents))

    @property
    def knots(self) -> dict[str, tuple[float, ...]]:
        """Of each curve."""
        return {term.name: tuple(self.coding.terms[term].knots.tolist()) for term in self.terms if term.kind == "curve"}

    @property
    def random_slopes(self) -> tuple[str, ...]:
        """The variables whose slopes vary."""
        return tuple(name for term in self.random for name in term.slopes)

    # The names that the Python API gives to the random terms.

    @property
    def clusters(self) -> int | None:
        return self.random[0].units if self.random else None

    @property
    def cluster_effects(self) -> pd.DataFrame | None:
        return self.random[0].effects if self.random else None

    @property
    def slope_effects(self) -> pd.DataFrame | None:
        return self.random[0].slope_effects if self.random else None

    @property
    def upper_units(self) -> int | None:
        return next((term.units for term in self.random[1:] if not term.crossed), None)

    @property
    def upper_effects(self) -> pd.DataFrame | None:
        return next((term.effects for term in self.random[1:] if not term.crossed), None)

    @property
    def crossed_units(self) -> int | None:
        return next((term.units for term in self.random if term.crossed), None)

    @property
    def crossed_effects(self) -> pd.DataFrame | None:
        return next((term.effects for term in self.random if term.crossed), None)


def label_of(level: str, outcome_level: str, outcome_levels: tuple[str, ...]) -> str:
    """Of a coefficient, among those of its variable."""
    return f"{level}{', ' * bool(level)}{outcome_level} vs {outcome_levels[0]}" if outcome_levels[1:] else level


def copied(model: Model) -> Model:
    """One that its caller may change. All but the tables, arrays and references is frozen."""

    def own_parts(holder: Model | RandomEstimate) -> dict[str, Any]:
        return {
            name: part.copy(deep=False) if isinstance(part, pd.DataFrame) else part.copy()  # pandas copies on writing
            for name, part in vars(holder).items()
            if isinstance(part, pd.DataFrame | np.ndarray | dict)
        }

    return replace(model, **own_parts(model), random=tuple(replace(term, **own_parts(term)) for term in model.random))


@dataclass(frozen=True)
class Residuals:
    """The fit to one imputation, row by row. Rows are sorted by cluster, and repeated for each of a family's parts."""

    observed: Array
    fitted: Array  # with the random effects; on the outcome's own scale
    fixed: Array  # the linear predictor without them
    scores: tuple[Array | None, ...]  # by random term, as `RandomFit.scores`


@dataclass(frozen=True, eq=False)
class Estimates:
    """One model's fits before pooling, from which effects and shares of variance follow."""

    design: Design
    family: Family
    names: tuple[str, ...]  # of its variables
    positions: list[int]  # of its columns in the design, the intercept first
    fits: Fits
    df: Array  # (columns,) for complete data; NaN where there is no standard error
    answers: dict[Hashable, Any] = field(default_factory=dict, init=False)  # see `remembered`

    @property
    def sample(self) -> EstimationRows:
        return self.design.sample

    @cached_property
    def coding(self) -> Coding:
        return self.design.coding.of(self.positions)

    @cached_property
    def columns(self) -> tuple[ModelColumn, ...]:
        """One for each coefficient. The `coding` has each once, however many linear predictors it enters."""
        return self.design.coefficients(self.coding.columns)

    @cached_property
    def pooled(self) -> Pooled:
        """The coefficients, in the data's own units."""
        return pooled_coefficients(self.fits, self.columns, self.design, self.df)

    @cached_property
    def directions(self) -> Array:
        return self.family.directions(self.design.outcomes[0], self.sample.weights)

    @cached_property
    def measure(self) -> Measure:
        return self.family.measure(self.design.outcomes, self.row_shares)

    @cached_property
    def row_shares(self) -> Array:
        """Each row's share of the population that the sample stands for."""
        weights = self.design.averaging.weights
        weights = self.sample.weights if weights is None else weights
        return weights / weights.sum()

    @property
    def batteries(self) -> list[Battery]:
        """Those whose items are all in the model."""
        return [battery for battery in self.design.dataset.batteries if set(battery.items) <= set(self.names)]

    def residuals(self) -> Residuals | None:
        """Of the fit to the first imputation; None if it failed or left no residual."""
        if (fit := self.fits.each[0]).exact or not fit.converged:
            return None
        design, matrix = self.design, self.design.matrix(0, self.positions)
        fixed = design.centre + design.scale * predictors_of(fit.beta, matrix[:-1]) + design.offset
        random, parts = design.scale * fit.random_part(matrix, self.sample.groupings), []
        for family, y, eta in self.family.parts(design.centre + design.scale * matrix[-1], fixed):
            parts.append(
                (y, family.mean(eta + random, family.fitted_shape(fit, eta + random, self.sample.weights)), eta)
            )
        observed, fitted, fixed = np.hstack(parts)
        return Residuals(observed, fitted, fixed, tuple(term.scores for term in fit.random))

    def places_of(self, name: str) -> list[int]:
        """Of every column that the variable has a part in."""
        return [place for place, column in enumerate(self.columns) if place and name in column.term.parents]

    @cached_property
    def _single_tests(self) -> list[list[float]]:
        return list(single_tests(self.fits, self.df, self.design.versions).tolist())

    def test(self, places: list[int]) -> tuple[float, float, float]:
        """That these coefficients are all zero: the statistic, its denominator degrees of freedom, and the p-value."""
        if len(places) > 1:
            return wald_test(places, self.fits, self.df, self.design.versions, self.sample.errors)
        statistic, df, p = self._single_tests[places[0]] if places else [np.nan] * 3
        return statistic, df, p

    def p_value(self, places: list[int]) -> float:
        return self.test(places)[2]

    def joint_tests(self) -> list[tuple[str, float, int, float, float]]:
        """The rows of `Model.joint_tests`."""
        tests = ((name, len(places), *self.test(places)) for name, places in tested(self.columns, self.batteries))
        return [(name, statistic, size, df, p) for name, size, statistic, df, p in tests]

    def recoded(self, matrix: Array) -> "Estimates":
        """With the coefficients `matrix` @ beta, for tests of them."""
        return replace(self, fits=replace(self.fits, each=[fit.recoded(matrix) for fit in self.fits.each]))


def remembered(
    function: Callable[Concatenate[Estimates, Arguments], Answer],
) -> Callable[Concatenate[Estimates, Arguments], Answer]:
    """Keep each answer for as long as its model is kept. Callers share it, and must not change it."""

    @wraps(function)
    def once(estimates: Estimates, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Answer:
        if (key := (function.__name__, *arguments, *named.items())) not in estimates.answers:
            with one_blas_thread():
                estimates.answers[key] = function(estimates, *arguments, **named)
        return estimates.answers[key]

    return once

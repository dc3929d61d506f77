"""Any subset of the variables, fitted to every imputation and pooled."""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.machine import one_blas_thread
from miknock_core.base.notices import Notice, warning, wording
from miknock_core.base.parallel import paced
from miknock_core.base.phrases import Columns, listing
from miknock_core.design.batteries import in_model, scales_of, scored
from miknock_core.design.coding import INTERCEPT_COLUMN, Averaging, Coding, ModelColumn, reference_block
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import constant_level
from miknock_core.models import cautions, crossed_errors, robust, tables
from miknock_core.models.design import Design
from miknock_core.models.families import family_of
from miknock_core.models.fits import Fits
from miknock_core.models.model import Estimates, Model, copied
from miknock_core.models.moments import Moments, column_levels, crossed_levels, independent_columns
from miknock_core.models.pooling import Pooled
from miknock_core.models.shelf import Shelf
from miknock_core.models.variance import Intervals, variance_intervals, variance_table, with_intervals


class _CannotFit(Exception):
    """Its notice goes on a model without estimates."""

    def __init__(self, notice: Notice) -> None:
        self.notice = notice


@dataclass(frozen=True)
class _Refit:
    estimates: Estimates | None
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class _Shelved:
    unpooled: tuple[list[int], Fits, Array] | None  # what `Estimates` takes beside the data
    notices: tuple[Notice, ...]


class Refitter:
    """Fits models on a dataset's `modelled` rows. Each set of variables is fitted once; threads may share it."""

    def __init__(self, dataset: Dataset, fills: Array) -> None:
        self._scales, self._given = scales_of(dataset), (dataset, fills)
        dataset, fills = scored(dataset, fills)
        self._design = Design(dataset, fills, standardise_outcome=family_of(dataset.outcome).gaussian)
        self._family = family_of(dataset.outcome).of_rows(self._design.outcome)
        self._dataset, self._sample, self._outcome = dataset, self._design.sample, dataset.outcome.name
        self._refits: dict[tuple[str, ...], _Refit] = {}
        self._models: dict[tuple[str, ...], Model] = {}  # most sets along the slider never need their tables
        self._level_notices: dict[str, list[Notice]] = {}
        self._lock = threading.Lock()
        self.shelf: Shelf | None = None  # where the fits to these very data outlast the process

    def __reduce__(self) -> tuple[type["Refitter"], tuple[Dataset, Array]]:
        """A copy, as for another process, starts with no fits: the lock cannot go along."""
        return Refitter, self._given

    @property
    def dataset(self) -> Dataset:
        """The rows that it fits, with each scale as a variable."""
        return self._dataset

    @property
    def fills(self) -> Array:
        """Of the gaps in `dataset`."""
        return self._design.fills

    @property
    def slow(self) -> bool:
        """Whether a new set of variables may take a second or more."""
        return not self._family.gaussian or self._sample.errors == "replicate"

    def fit(self, names: tuple[str, ...]) -> Model:
        """The caller's own copy. A set that cannot be fitted gives empty estimates, and a notice that says why."""
        if (names := in_model(names, self._scales)) not in self._models:
            refit = self._cached(names)
            with one_blas_thread():
                self._models[names] = self._model(names, refit)
        return copied(self._models[names])

    def variance(self, names: tuple[str, ...]) -> pd.DataFrame:
        """The model's table of variances without its intervals, and with a term's slopes averaged over the rows."""
        found, design = self.estimates(names), self._design
        random = tuple(tables.random_estimates(None, (), design))
        return variance_table(self._null, found.fits if found else None, random, design.scale, self._family)

    def is_fitted(self, names: tuple[str, ...]) -> bool:
        """Whether `fit` would answer at once."""
        names = in_model(names, self._scales)
        if names not in self._refits and self.shelf and (kept := self.shelf.get(_Shelved, *names)):
            estimates = Estimates(self._design, self._family, names, *kept.unpooled) if kept.unpooled else None
            self._refits[names] = _Refit(estimates, kept.notices)
        return names in self._refits

    def estimates(self, names: tuple[str, ...]) -> Estimates | None:
        """Each imputation's fit, shared and not to be changed; None if the set cannot be fitted."""
        return self._cached(names).estimates

    def _cached(self, names: tuple[str, ...]) -> _Refit:
        names = in_model(names, self._scales)
        if not self.is_fitted(names):  # a finished fit never waits for a slow one
            with self._lock, one_blas_thread():
                if names not in self._refits:
                    self._refits[names] = self._attempt(names)
                    self._keep(names)
        return self._refits[names]

    def _keep(self, names: tuple[str, ...]) -> None:
        if self.shelf:
            found = self._refits[names].estimates
            unpooled = (found.positions, found.fits, found.df) if found else None
            self.shelf.put(_Shelved(unpooled, self._refits[names].notices), *names)

    def _attempt(self, names: tuple[str, ...]) -> _Refit:
        try:
            *_, refit = (step() for step in paced([lambda: self._null, lambda: self._refit(names)]))
            assert isinstance(refit, _Refit)
            return refit
        except _CannotFit as failure:
            notice = failure.notice
        except np.linalg.LinAlgError:
            notice = warning(say_collinear, *names, outcome=self._outcome)
        return _Refit(None, (notice,))

    @cached_property
    def _outcome_varies(self) -> bool:
        return self._dataset.outcome.varies(self._dataset.has_outcome)

    @cached_property
    def _null(self) -> Fits | None:
        if self.shelf and (kept := self.shelf.get(Fits, None)):
            return kept
        if (fits := self._fit_null()) and self.shelf:
            self.shelf.put(fits, None)
        return fits

    def _fit_null(self) -> Fits | None:
        if not self._outcome_varies:
            return None
        moments = [self._design.moments(k, [0]) for k in range(len(self._design.outcomes))]
        levels = np.full(self._design.predictors, constant_level(self._sample.groupings))
        fits = replace(self._family.fit(self._design, [0], moments), levels=levels)
        return fits if fits.converged else None

    @cached_property
    def _null_intervals(self) -> Intervals:
        return variance_intervals(self._null, [INTERCEPT_COLUMN], self._design, not self._family.gaussian)

    @cached_property
    def _sample_notices(self) -> tuple[Notice, ...]:
        return tuple(cautions.sample_notices(self._dataset, self._sample))

    def _refit(self, names: tuple[str, ...]) -> _Refit:
        if not self._outcome_varies:
            raise _CannotFit(warning(say_constant_outcome, outcome=self._outcome, rows=self._sample.rows))
        design = self._design
        notices = [*self._sample_notices, *self._notices_of_levels(names)]
        positions, moments = self._independent(names, notices)
        columns, levels = design.coding.of(positions).columns, column_levels(moments, self._sample.homes)[:-1]
        if self._sample.crossed:
            matrices = (design.matrix(k, positions)[:-1] for k in range(len(moments)))
            levels = crossed_levels(levels, matrices, self._sample.groupings)
        df = self._degrees_of_freedom(columns, levels, notices).repeat(design.predictors)
        columns, levels = design.coefficients(columns), levels.repeat(design.predictors)
        fits = replace(self._family.fit(design, positions, moments), levels=levels)
        fits = _within_their_df(fits, columns, df, notices)
        fits, df = robust.settled(fits, self._sample, df)
        if self._sample.crossed and self._dataset.errors == "robust":
            fits, df = crossed_errors.with_robust_errors(fits, self._family, design, positions, df)
        notices += cautions.fit_notices(fits, columns, self._outcome)
        notices += cautions.modelled_notices(fits, columns, self._sample)
        df[self._without_errors(fits, columns, notices)] = np.nan
        return _Refit(Estimates(design, self._family, names, positions, fits, df), tuple(notices))

    def _notices_of_levels(self, names: tuple[str, ...]) -> Iterable[Notice]:
        for name in names:
            if name not in self._level_notices:
                self._level_notices[name] = list(cautions.level_notices(self._design.coded[name], self._sample))
            yield from self._level_notices[name]

    def _independent(self, names: tuple[str, ...], notices: list[Notice]) -> tuple[list[int], list[Moments]]:
        """Drop each column that earlier ones determine in any imputation: always-kept ones are first, terms last."""
        design, rows = self._design, self._sample.rows
        positions = design.positions(names)
        if len(positions) >= rows:
            raise _CannotFit(
                warning(say_too_many_columns, *names, outcome=self._outcome, width=len(positions), rows=rows)
            )
        moments = [self._design.moments(k, positions) for k in range(design.distinct_fits(names))]
        columns = design.coding.of(positions).columns
        ranks = [0, *(3 if c.term.kind != "main" else 1 if design.always_kept(c.term) else 2 for c in columns[1:])]
        order = np.argsort(ranks, kind="stable")
        grams = np.array([m.total for m in moments])[:, :-1, :-1]
        keep = np.empty(len(positions), bool)
        keep[order] = independent_columns(grams[:, order][:, :, order], rows)
        if keep.all():
            return positions, moments
        dropped, kept = [column for column, stays in zip(columns, keep, strict=True) if not stays], np.flatnonzero(keep)
        loadings = np.abs(np.linalg.solve(grams[:, keep][:, :, keep], grams[:, keep][:, :, ~keep])).max((0, 2))
        sources = dict.fromkeys(columns[c].name for c in kept[loadings > 0.01] if c)
        notices.append(cautions.about_columns(say_aliased, dropped, sources=list(sources)))
        return [positions[c] for c in kept], [m.of(kept.tolist()) for m in moments]

    def _degrees_of_freedom(self, columns: Sequence[ModelColumn], levels: Array, notices: list[Notice]) -> Array:
        """NaN for the columns of a level above the rows, if they are as many as its units."""
        df, clusters = tables.complete_df(self._sample, levels), self._sample.units.count
        exhausted = dict.fromkeys(column.name for column, n in zip(columns[1:], df[1:], strict=True) if n < 1)
        if (df[levels == 0] < 1).any():
            figures = {"outcome": self._outcome, "rows": self._sample.rows, "clusters": clusters}
            raise _CannotFit(warning(say_rows_exhausted, *exhausted, **figures))
        if (df[levels > 1] < 1).any() and (crossed := self._sample.crossed):
            notices.append(warning(say_crossed_exhausted, *exhausted, crossed=crossed.crossed, units=crossed.count))
        elif (df[levels > 1] < 1).any():
            notices.append(warning(say_top_units_exhausted, *exhausted, units=self._sample.top.count))
        if (df[levels == 1] < 1).any():
            notices.append(warning(say_clusters_exhausted, *exhausted, clusters=clusters))
        return np.where(df < 1, np.nan, df)

    def _without_errors(self, fits: Fits, columns: Sequence[ModelColumn], notices: list[Notice]) -> Array:
        """The columns whose computed standard errors would mean nothing."""
        if fits.exact or not fits.converged:
            return np.ones(len(columns), bool)
        # No model-based variance is much below level1 / rows; a design-based one is zero if no unit moves the term.
        variances = np.mean([np.diag(fit.covariance) / fit.level1 for fit in fits.each], axis=0)
        unmeasured = variances < 1e-9 / self._sample.rows
        if unmeasured.any():
            named = (columns[c] for c in np.flatnonzero(unmeasured).tolist())
            notices.append(cautions.about_columns(say_unmeasured, named, errors=self._sample.errors))
        return unmeasured

    def _coding_without_fit(self, names: tuple[str, ...]) -> Coding:
        """With the columns that the variables would have if every level occurred."""
        blocks = {v: reference_block(v) for v in self._dataset.variables if v.name in names}
        return Coding.fitted(blocks, (), lambda name: np.zeros(1), lambda name: np.zeros(1), Averaging())

    def _model(self, names: tuple[str, ...], refit: _Refit) -> Model:
        design, family, outcome = self._design, self._family, self._dataset.outcome
        found, said = refit.estimates, list(refit.notices)
        coding, fits = (found.coding, found.fits) if found else (self._coding_without_fit(names), None)
        columns = design.coefficients(coding.columns)
        blank = np.full(len(columns), np.nan)
        pooled, df = (found.pooled, found.df) if found else (Pooled(blank, blank, blank, blank), blank)
        if found and len(design.fills) == 1:
            gappy = [name for name in names if len(design.coded[name].gaps)]
            if gappy := gappy + [self._outcome] * bool(self._dataset.imputed_outcomes):
                pooled = replace(pooled, fmi=blank)
                said.append(warning(say_single_imputation, *gappy))
        random = tuple(tables.random_estimates(fits, columns, design))
        variance = variance_table(self._null, fits, random, design.scale, family)
        intervals = variance_intervals(fits, columns, design, not family.gaussian)
        variance = with_intervals(variance, self._null_intervals, intervals)
        said += [*cautions.boundary_notices(fits, random), *cautions.variance_notices(variance, random)]
        factors = [v for v in self._dataset.variables if v.categorical and v.name in names]
        listed, pooled = family.listed(columns, pooled, fits, outcome, df[0])
        return Model(
            variables=names,
            family=family.name,
            errors=self._dataset.errors if self._sample.crossed else self._sample.errors,
            rows=self._sample.rows,
            coding=coding,
            coefficients=tables.coefficient_table(listed, pooled, family),
            variance=variance,
            joint_tests=tables.joint_table(found.joint_tests() if found else []),
            random=random,
            notices=(*said, *(fits.notices if fits else ())),
            references={v.name: v.levels[design.coded[v.name].reference if fits else v.reference] for v in factors},
            pooled=len(fits.each) if fits else 0,
            separated=fits is not None and bool(fits.separated.any()),
            fmi_of_gaps=pooled.fmi_of_gaps,
            shape=family.pooled_shape(fits, columns, design.scale) if fits else np.empty(0),
            outcome_levels=design.outcome_levels,
        )


def _within_their_df(fits: Fits, columns: Sequence[ModelColumn], df: Array, notices: list[Notice]) -> Fits:
    """Mark each random term whose level's columns use it up, and have a NaN `df`. Lowers `df` to `most_df`."""
    used_up = set(fits.levels[np.isnan(df)].tolist())
    if fits.most_df is not None:
        if short := [column.name for column, most in zip(columns, fits.most_df, strict=True) if most < 1]:
            notices.append(warning(cautions.say_slope_df_exhausted, *dict.fromkeys(short)))
        df[:] = np.where(fits.most_df < 1, np.nan, np.minimum(df, fits.most_df))
    marked = (tuple(replace(t, exhausted=k in used_up) for k, t in enumerate(fit.random, 1)) for fit in fits.each)
    return replace(fits, each=[replace(fit, random=random) for fit, random in zip(fits.each, marked, strict=True)])


@wording("levels.top_units_exhausted")
def say_top_units_exhausted(columns: Columns, units: int) -> str:
    return (
        f"The level-3 columns of {listing(columns)} are enough to give each of the {units} top units its own mean. "
        "They have no standard errors, and the level-3 variance cannot be estimated. Keep fewer variables, or leave "
        "out the level above the clusters."
    )


@wording("levels.crossed_exhausted")
def say_crossed_exhausted(columns: Columns, crossed: str, units: int) -> str:
    return (
        f"The columns of {listing(columns)} are enough to give each of the {units} units of '{crossed}' its own mean. "
        f"They have no standard errors, and those units' variance cannot be estimated. {cautions.FEWER}"
    )


def _cannot_fit(outcome: str, reason: str) -> str:
    return f"The model of '{outcome}' cannot be fitted: {reason}"


@wording("model.constant_outcome")
def say_constant_outcome(_: Columns, outcome: str, rows: int) -> str:
    return _cannot_fit(outcome, f"it does not vary in the {rows} rows left for the model. Use more rows.")


@wording("model.collinear")
def say_collinear(columns: Columns, outcome: str) -> str:
    return _cannot_fit(outcome, f"the columns of {listing(columns)} are too nearly collinear. {cautions.FEWER}")


@wording("model.too_many_columns")
def say_too_many_columns(columns: Columns, outcome: str, width: int, rows: int) -> str:
    return _cannot_fit(outcome, f"{listing(columns)} need {width} columns for {rows} rows. {cautions.FEWER}")


@wording("model.rows_exhausted")
def say_rows_exhausted(columns: Columns, outcome: str, rows: int, clusters: int) -> str:
    return _cannot_fit(
        outcome,
        f"{rows} rows in {clusters} clusters leave no variation within clusters once {listing(columns)} are in it. "
        f"{cautions.FEWER} Or leave out the cluster id.",
    )


@wording("model.clusters_exhausted")
def say_clusters_exhausted(columns: Columns, clusters: int) -> str:
    return (
        f"The cluster-level columns of {listing(columns)} are enough to give each of the {clusters} clusters its "
        f"own mean. They have no standard errors, and the level-2 variance cannot be estimated. {cautions.FEWER}"
    )


@wording("model.aliased")
def say_aliased(_: Columns, coefficients: cautions.Coefficients, sources: Columns) -> str:
    titles = cautions.titles(coefficients, most=30)
    if not sources:
        return f"Left out of the model, for being constant in its rows: {titles}."
    return (
        f"Left out of the model, for adding nothing to its other columns: {titles}. The coefficients of "
        f"{listing(sources)} include their effect. Remove one of the overlapping variables to choose which."
    )


@wording("model.unmeasured")
def say_unmeasured(_: Columns, coefficients: cautions.Coefficients, errors: str) -> str:
    return (
        f"There is no standard error for {cautions.titles(coefficients)}: the {errors} variance is zero, because "
        "the estimate rests on a single sampled unit or no replicate changes it. Merge rare levels, and check the "
        "replicate weights."
    )


@wording("model.single_imputation")
def say_single_imputation(columns: Columns) -> str:
    return (
        f"With a single imputation the standard errors treat the imputed values of {listing(columns)} as "
        "known, so they are too small. Run again with 10 imputations or more."
    )

"""What the refit notices about its decisions and its limits. The sentences are in wording/model.py."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from miknock_core.arrays import Array
from miknock_core.design.dataset import Dataset
from miknock_core.design.replication import example_rows
from miknock_core.inference.design import Coded, Column
from miknock_core.inference.fitting import PRIOR_SD, Fits
from miknock_core.inference.sample import EstimationRows
from miknock_core.notices import Notice, note, warning

FEW_UNITS = 5  # a level in fewer clusters than this has no trustworthy design-based standard error
FEW_CLUSTERS, FEW_WEIGHTED_CLUSTERS = 10, 30


def sample_notices(dataset: Dataset, sample: EstimationRows) -> Iterator[Notice]:
    if (psus := sample.psus) is not None and sample.replicates is None:
        if psus.lonely:
            yield warning("sampling.lonely_psus", lonely=psus.lonely, strata=len(psus.strata.present))
        if psus.units.count < min(FEW_CLUSTERS, sample.top.count):
            yield warning("sampling.few_psus", count=psus.units.count)
    if sample.clustered:
        if sample.top.count < (FEW_WEIGHTED_CLUSTERS if sample.errors == "sandwich" else FEW_CLUSTERS):
            code = "model.few_clusters" if sample.upper is None else "levels.few_top_units"
            yield warning(code, count=sample.top.count, errors=sample.errors)
        if sample.levels <= len(dataset.groupings):
            yield warning("levels.two_levels")
        if _replicates_split_clusters(dataset, sample):
            yield warning("model.replicates_split_clusters")
    elif dataset.clusters is not None:
        yield warning("model.one_level", single_cluster=dataset.clusters.take(sample.order).count == 1)


def _replicates_split_clusters(dataset: Dataset, sample: EstimationRows) -> bool:
    if dataset.replicate_weights is None or dataset.weights is None or sample.replicates is None:
        return False
    examples = example_rows(sample.rows)
    rows, by_unit = sample.order[examples], ((sample.replicates - 1) ** 2).sum(0)[sample.units.codes[examples]]
    changes = dataset.replicate_weights[rows] / dataset.weights[rows, None] - 1
    return bool(by_unit.sum() < 0.8 * np.vdot(changes, changes))


def level_notices(coded: Coded, sample: EstimationRows) -> Iterator[Notice]:
    variable = coded.variable
    if not variable.categorical:
        return
    if coded.absent:
        yield warning(
            "model.absent_levels",
            variable.name,
            levels=[variable.levels[c] for c in coded.absent],
            imputed=np.isin(coded.fills, coded.absent).any(),
            new_reference=None if coded.reference == variable.reference else variable.levels[coded.reference],
        )
    if sample.errors != "model":
        count = len(variable.levels)
        seen = np.zeros((sample.independent.count, count), bool)
        seen[sample.independent.codes, coded.completed(0)] = True
        units = seen.sum(0)
        if rare := [variable.levels[c] for c in range(count) if units[c] < FEW_UNITS and c not in coded.absent]:
            yield warning(
                "model.rare_levels",
                variable.name,
                levels=rare,
                least=FEW_UNITS,
                clustered=sample.clustered,
                errors=sample.errors,
                psus=sample.independent.count < sample.top.count,
            )


def about_columns(code: str, columns: Iterable[Column], **figures: Any) -> Notice:
    """A warning that names coefficients, each by its term and its level."""
    return _about(code, [(column.name, column.level) for column in columns], **figures)


def _about(code: str, coefficients: list[tuple[str, str | None]], **figures: Any) -> Notice:
    return warning(code, *dict.fromkeys(name for name, _ in coefficients), coefficients=coefficients, **figures)


def fit_notices(fits: Fits, columns: list[Column], outcome: str) -> Iterator[Notice]:
    # Effects are per standard deviation or against the reference level, so their sizes single out the columns to name.
    strengths = np.abs([fit.beta for fit in fits.each]).max(0)
    strengths[0] = 0.0
    if any(fit.exact for fit in fits.each):
        named, within = _strongest(columns, strengths, strengths > 1e-4), any(fit.level2 for fit in fits.each)
        yield _about("model.exact_fit", named, outcome=outcome, within_clusters=within)
    if fits.separated.any():
        culprits = fits.separated & (strengths >= 0.25 * strengths[fits.separated].max())
        # A reference level has no column: it shows in the intercept, and in every other level of its factor.
        named = _strongest(columns, strengths, culprits, whole=fits.separated[0])
        yield _about("model.separation", named, outcome=outcome, prior_sd=PRIOR_SD)
    if fits.runaway:
        yield about_columns("model.separated_replicates", (columns[c] for c in fits.runaway), outcome=outcome)
    if failed := sum(not fit.converged for fit in fits.each):
        yield warning("model.not_converged", outcome=outcome, failed=failed, fits=len(fits.each))


def _strongest(
    columns: list[Column], strengths: Array, among: Array, whole: bool = False
) -> list[tuple[str, str | None]]:
    """With `whole`, a factor that has all its columns among them is named without its levels."""
    partly = {column.term for column, inside in zip(columns, among, strict=True) if not (inside and whole)}
    ranked = (columns[c] for c in np.argsort(-strengths, kind="stable") if c and among[c])
    return list(dict.fromkeys((column.name, column.level if column.term in partly else None) for column in ranked))


def variance_notices(variance: pd.DataFrame) -> Iterator[Notice]:
    full = dict(zip(variance["component"], variance["full"], strict=True))
    if "level3" in full:
        yield from (note("levels.zero_level", level=k) for k in (2, 3) if full[f"level{k}"] == 0 < full["level1"])
    elif full.get("level2_mean", full.get("level2")) == 0 and full["level1"] > 0:
        yield note("model.zero_level2")
    for component, share in zip(variance["component"], variance["explained"], strict=True):
        if share < -1e-6:
            yield note("model.negative_share", component=component.removesuffix("_mean"))

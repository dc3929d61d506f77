"""The residuals along each continuous predictor, in the model or not, from the fit to the first imputation.

The test is the score test of a natural spline: of its bends, or of one with more knots where the model has the curve.
Its variance comes from the clusters' own scores, so it allows for clusters, weights and an uneven spread.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincc

from miknock_core.analysis.diagnostics.check import Check, Observation, Words, all_clear, concern
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array, orthonormal
from miknock_core.base.doors import hint
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.design.batteries import scales_of
from miknock_core.design.coding import bends, knots_of
from miknock_core.design.grouping import Grouping
from miknock_core.models.fits import predictors_of
from miknock_core.models.model import Estimates

CHANCE = 0.01  # of any false alarm, over all the predictors
NOTABLE = 0.03  # the misfit that matters, in residual standard deviations
ENOUGH_UNITS = 20  # with fewer, a test on their scores has no power
FINER_KNOTS = np.linspace(0.025, 0.975, 10)
NEW = 1e-6  # a direction of the spline counts if the model leaves this share of its variance
BINS, ROWS_A_BIN, MOST_DRAWN = 15, 20, 9


@dataclass(frozen=True)
class _FittedRows:
    design: Array  # (columns, rows)
    scores: Array
    information: Array
    weights: Array
    residuals: Array  # on the outcome's scale
    projector: Array  # the inverse of the design's weighted Gram matrix
    level: str  # of the outcome, where each is checked against the others


def check_bends(result: Result) -> Check | None:
    estimates = result.estimates
    if estimates is None or estimates.fits.each[0].exact or not estimates.fits.each[0].converged:
        return None  # the check of the residuals says so
    coded, searched = estimates.design.coded, result.shape.tried > 0
    if not (names := [name for name in coded if not coded[name].variable.categorical]):
        return None
    parts, model, tests, worst = list(_rows(estimates)), result.model, [], {}
    curved = model.knots.keys()
    for name in names:
        found = [(*_test(estimates, rows, name, name in curved), rows) for rows in parts]
        misfit, p, worst[name] = min(found, key=lambda test: (math.isnan(test[1]), test[1]))
        tests.append((name, name in model.variables, misfit, np.minimum(p * len(parts), 1.0)))
    table = pd.DataFrame(tests, columns=["variable", "in_model", "misfit", "p_value"])
    table = table.sort_values("p_value", kind="stable", ignore_index=True)
    checked = table.dropna(subset="p_value")
    table["flagged"] = (table["p_value"] < CHANCE / max(len(checked), 1)) & (table["misfit"] > NOTABLE)
    flagged, unchecked = table["variable"][table["flagged"]].tolist(), tuple(table["variable"][len(checked) :])
    findings = [concern(say_sharper, *sharper)] if (sharper := [name for name in flagged if name in curved]) else []
    scale_of = {name: scale.name for scale in scales_of(result.dataset) for name in (scale.name, *scale.items)}
    if scored := [name for name in flagged if name in scale_of]:
        scales = tuple(dict.fromkeys(scale_of[name] for name in scored))
        others = tuple(name for name in result.settings.scales if name not in scales)
        findings.insert(0, concern(say_curved_scale, *scored, changes={"scales": others}, scales=scales))
    if straight := [name for name in flagged if name not in curved and name not in scale_of]:
        findings.insert(0, _needs_curves(result, straight))
    clear = all_clear(
        say_no_bends, checked=len(checked), unchecked=unchecked, searched=searched, several=len(coded) > 1
    )
    binned = [_binned(name, coded[name].completed(0), worst[name]) for name in checked["variable"][:MOST_DRAWN]]
    tables = {"variables": table}
    if binned:
        tables["binned"] = pd.DataFrame({key: np.concatenate([each[key] for each in binned]) for key in binned[0]})
    legend = (
        "Misfit is the size of the curve that the residuals follow, in their own standard deviations. A variable "
        "without one could not be checked."
    )
    return Check("bends", "Residuals along each predictor", findings or [clear], tables, legend)


def say_sharper(names: Columns) -> Words:
    return Words(
        f"The effect of {listing(names)} turns more sharply than a curve with five knots can follow.",
        "Look at the residuals for a step or a spike. A derived column that marks it, or bands, would fit it.",
    )


def say_curved_scale(names: Columns, scales: Columns) -> Words:
    return Words(
        f"The residuals bend along {listing(names)}, so one slope for a scale score is only an average.",
        f"A scale cannot have a curve. Let {listing(scales)} enter whole, with an effect for each item, or derive the "
        f"items' mean as a column{hint('derive')} and give that the curve.",
        f"Run again with {listing(scales, 3)} entered whole",
    )


def say_no_bends(_: Columns, checked: int, unchecked: Columns, searched: bool, several: bool) -> Words:
    sentences = []
    if checked:
        along = "the one continuous predictor" if checked == 1 else f"any of {counted(checked, 'continuous predictor')}"
        sentences.append(f"The residuals show no notable bend along {along} checked.")
    if unchecked:
        sentences.append(f"Not checked, for too few distinct values, rows or clusters: {listing(unchecked)}.")
    if several and not searched:
        sentences.append("Nothing has looked for interactions.")
        return Words(" ".join(sentences), f"Declare any that you expect{hint('interaction')}.")
    step = "Judge the unchecked ones from what you know of them." if unchecked else "Nothing needs doing."
    return Words(" ".join(sentences), step)


def _needs_curves(result: Result, names: list[str]) -> Observation:
    """A curve is fitted only with its variable, and one that rises and falls may have no slope to be selected for."""
    settings, outside = result.settings, tuple(name for name in names if name not in result.model.variables)
    changes = {"curve": tuple(dict.fromkeys((*settings.curve, *names)))}
    if outside:
        changes["always"] = (*settings.always, *outside)
    return concern(say_curved, *names, changes=changes, outside=outside, selects=result.decision is not None)


def say_curved(names: Columns, outside: Columns, selects: bool) -> Words:
    one = len(names) == 1
    finding = f"The residuals bend along {listing(names)}: {'its effect is' if one else 'their effects are'} curved."
    if outside:
        finding += f" The model lacks {listing(outside)} altogether; an effect that rises and falls has little slope."
    if selects:
        finding += " A variable that follows such a curve can be selected in its place."
    step = f"Declare {'a curve for it' if one else 'their curves'}{hint('curve', ','.join(names))}"
    step += f", always keep {listing(outside)}{hint('always')}, and run again." if outside else ", and run again."
    return Words(finding, step, f"Run again with {'a curve' if one else 'curves'} for {listing(names, 3)}")


def _rows(estimates: Estimates) -> Iterator[_FittedRows]:
    fit, weights = estimates.fits.each[0], estimates.sample.weights
    matrix = estimates.design.matrix(0, estimates.positions)
    design, random = matrix[:-1], fit.random_part(matrix, estimates.sample.groupings)
    parts = estimates.family.parts(matrix[-1], predictors_of(fit.beta, design) + estimates.design.offset + random)
    for (family, y, eta), level in zip(parts, estimates.design.outcome_levels or [""], strict=True):
        likelihood = family.likelihood(y, eta, shape := family.fitted_shape(fit, eta, weights))
        scores, information = likelihood.slopes()[0], np.maximum(likelihood.information(), 1e-12)
        projector = np.linalg.pinv((design * (weights * information)) @ design.T, hermitian=True)
        residuals = estimates.design.scale * (y - family.mean(eta, shape))
        residuals -= np.average(residuals, weights=weights)  # shrunken cluster effects understate a count's mean
        yield _FittedRows(design, scores, information, weights, residuals, projector, level)


def _test(estimates: Estimates, rows: _FittedRows, name: str, curved: bool) -> tuple[float, float]:
    """The misfit, and the p-value; NaN where the variable has too few values, or its level too few units."""
    coded, sample = estimates.design.coded[name], estimates.sample
    values, units = coded.completed(0), (coded.variable.crossed and sample.crossed) or sample.independent
    if units.count < ENOUGH_UNITS and not coded.variable.level:
        units = Grouping.of_rows(sample.rows)
    knots = knots_of(values, FINER_KNOTS) if curved else knots_of(coded.observed if len(coded.observed) else values)
    if units.count < ENOUGH_UNITS or len(knots) < 3:
        return math.nan, math.nan
    columns = _new_directions(values, knots, rows)
    if not len(columns):
        return (0.0, 1.0) if curved else (math.nan, math.nan)
    scores = columns * (rows.weights * rows.scores)
    by_unit = scores if units.count == sample.rows else units.sums(scores)
    total = by_unit.sum(1)
    misfit = math.sqrt(total @ total / (rows.weights @ (rows.scores**2 / rows.information)))
    return misfit, p_value_of_scores(by_unit)


def p_value_of_scores(by_unit: Array) -> float:
    """With J units' scores u_j of k columns, and their sum U, U' (sum u_j u_j')^-1 U / J is Beta(k/2, (J - k)/2)."""
    total, (width, count) = by_unit.sum(1), by_unit.shape
    statistic = total @ np.linalg.pinv(by_unit @ by_unit.T, hermitian=True) @ total / count
    return float(betaincc(width / 2, (count - width) / 2, min(statistic, 1.0)))


def _new_directions(values: Array, knots: Array, rows: _FittedRows) -> Array:
    """What the spline's bends add to the model and to a straight line; orthonormal in the information."""
    weights = rows.weights * rows.information
    # The bends are nearly collinear, so what is new is judged in an orthonormal basis of them.
    raw = (values - values.mean())[None], bends(values, knots)
    line, spline = (orthonormal(each / np.sqrt((each**2 @ weights).max()), weights, 1e-13) for each in raw)

    def left_by_model(columns: Array) -> Array:
        return columns - (columns * weights) @ rows.design.T @ rows.projector @ rows.design

    left, line = left_by_model(spline), orthonormal(left_by_model(line), weights, NEW)
    return orthonormal(left - (left * weights) @ line.T @ line, weights, NEW)


def _binned(name: str, values: Array, rows: _FittedRows) -> dict[str, Array]:
    bins = Grouping.by_quantiles(values, min(BINS, max(len(values) // ROWS_A_BIN, 2)))
    parts = rows.weights / bins.spread(bins.sums(rows.weights))
    value, residual = bins.sums(np.array([values, rows.residuals]) * parts)
    reach = 2 * np.sqrt(bins.sums((parts * (rows.residuals - bins.spread(residual))) ** 2))
    found = {"value": value, "residual": residual, "low": residual - reach, "high": residual + reach}
    level = {"outcome_level": np.full(bins.count, rows.level, object)} if rows.level else {}
    return {"variable": np.full(bins.count, name, object), **found, **level}
